"""What is done with fits: `comparing`, `checking` and `decoding`."""
