"""Simulated records that several scripts share. Nothing here imports wsurv."""
