"""The likelihood of dated claims, its maximum, and the projection of the claims to come.

The comments give an array's axes in brackets, in these words:

batch
    The units shipped, or else started, in one month.
stretch
    A piece of the calendar: a month, or part of one near the end of the records.
pattern
    A distinct row of covariates.
class
    A band of the rate of usage.
profile
    A pattern and a class.
row
    Units without a claim that are alike in everything, and share a node of start.
age
    A whole day of age. Entry i of a table is at age i - 1/2, as a unit starts at noon on average,
    so a failure on day a lies between entries a and a + 1.
"""
