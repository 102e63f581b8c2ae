"""The records, collapsed to the counts and sparse sums that the likelihood reads."""
