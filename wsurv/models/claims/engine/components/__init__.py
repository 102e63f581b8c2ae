"""The waits beside the life: the lag to a sale, the delay to a report, and the reach of usage.

A component is made from the `Exposure`. Its `parameters` name its blocks, with their starts and
priors, and its `bins` are saved with a fit. `at` gives it at a point, as an object that supplies
its terms of the log-likelihood, their score and their information, and what a projection needs.
"""
