"""The models of a claim's cost, of late payment and of goodwill.

Beside the engine's axes there is the *kind*: a distinct row of the sales' columns in the cost's
formula, which by default is a pattern.
"""
