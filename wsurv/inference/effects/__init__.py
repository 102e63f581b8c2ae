"""Random effects on the log of a rate, and the average over their unknown sizes."""
