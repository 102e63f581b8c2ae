"""Levels of the sales: tables by level, and levels as random effects."""
