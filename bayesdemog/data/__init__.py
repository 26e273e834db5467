"""Capture histories, and the readers and writers of field data."""
