"""Plots. Each function draws what it is handed, and imports matplotlib only when called."""
