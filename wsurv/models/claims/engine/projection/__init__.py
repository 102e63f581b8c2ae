"""The claims that are not yet in the records: their expectation, and draws for their limits."""
