"""Figures that compare lives: populations, contrasts, ratios and restricted means."""
