"""The grammar of states, events and steps, and the families that are declared in it."""
