"""The machinery under the contract: linear predictors, their likelihood and its maximum."""

from wsurv.base.engine.cases import Cases, UnitsAtRisk, describe
from wsurv.base.engine.layout import FEW_LEVELS, PredictorLayout, Predictors
from wsurv.base.engine.linear_predictors import (
    LinearPredictor,
    check_shape,
    further_predictor,
    location_scale_predictors,
)
from wsurv.base.engine.problem import Estimate, Problem, Sample
