"""What a warranty costs, given a `Lifetime`: policies, renewals and usage. It knows no model."""
