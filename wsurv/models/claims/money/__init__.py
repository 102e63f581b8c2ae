"""The cost of a claim, and what is owed beside the claims to come: open claims and goodwill.

Beside the engine's axes there is the *kind*: a distinct row of the sales' columns in the cost's
formula, which by default is a pattern.
"""
