"""Bayesian fits: the priors that a user names, the posterior, and what is shown of both."""
