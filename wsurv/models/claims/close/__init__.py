"""The close of a period: the accrual, the roll-forward and the triangle."""
