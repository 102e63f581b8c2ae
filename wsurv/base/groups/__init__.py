"""A fit for each group of the data, all at once."""
