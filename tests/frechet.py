"""A family of a user's own, written through the extension interface."""

import numpy as np

import wsurv


class Frechet(wsurv.Family):
    name = "Frechet"

    def logpdf(self, z):
        return -z - np.exp(-z)

    def logsf(self, z):
        return np.log(-np.expm1(-np.exp(-z)))

    def ppf(self, p):
        return -np.log(-np.log(p))


class FrechetAFT(wsurv.LocationScaleModel):
    family = Frechet()
