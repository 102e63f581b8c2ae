"""The machinery under the contract: linear predictors, their likelihood and its maximum."""

from wsurv.base.engine.cases import Cases, Units, describe
from wsurv.base.engine.layout import FEW_LEVELS, Layout, Predictors
from wsurv.base.engine.parts import Part, check_shape, further_part, location_scale_parts
from wsurv.base.engine.problem import Estimate, Problem, Sample
