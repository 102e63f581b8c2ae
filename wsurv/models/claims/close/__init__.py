"""The close of a period: the accrual, the roll-forward, the triangle and the back-test."""
