"""Warranty claims on the calendar."""
