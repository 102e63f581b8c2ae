"""The report: what a model's hook puts on a `Page`, written as HTML or as a workbook."""

from wsurv.base.report.groups import Groups, choose_groups
from wsurv.base.report.page import Page, PageColumn

__all__ = ["Groups", "Page", "PageColumn", "choose_groups"]
