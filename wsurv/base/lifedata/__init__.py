"""What the models of life data share: units that failed, or are still running."""
