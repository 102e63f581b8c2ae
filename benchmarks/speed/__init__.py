"""Time and memory, beside other tools where they can do the same work."""
