"""Early warning: which batches, parts or levels have more claims than their peers?"""

from wsurv.models.claims.monitor.table import monitor

__all__ = ["monitor"]
