"""What a statistician asks of a fit: tests of its terms, influence and concordance."""
