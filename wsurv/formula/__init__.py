"""Formulas and keywords in, validated arrays out."""
