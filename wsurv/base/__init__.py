"""What every model shares. Start at `contract`, which says what a model supplies."""
