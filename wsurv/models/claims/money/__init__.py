"""The money of a fit: what each row of a reserve owes, and what users are told of the costs."""
