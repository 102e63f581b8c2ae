"""Files and business records in, model-ready frames out."""

from wsurv.records.chart import NevadaChart
from wsurv.records.life import life_data
from wsurv.records.nevada import read_nevada
from wsurv.records.table import read_table

__all__ = ["NevadaChart", "life_data", "read_nevada", "read_table"]
