"""Wald, profile and bootstrap intervals, and likelihood-ratio tests."""
