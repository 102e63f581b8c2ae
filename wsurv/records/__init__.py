"""Files and business records in, model-ready frames out."""

from wsurv.records.chart import NevadaChart

__all__ = ["NevadaChart"]
