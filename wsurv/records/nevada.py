"""A Nevada chart from a file: a triangle by calendar period or by age, or a long list."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from wsurv.journal import journalled
from wsurv.records.chart import NevadaChart, refuse_cells
from wsurv.records.chart_sheet import ChartSheet
from wsurv.records.files import read_grid
from wsurv.records.formats.arrow import as_table, numpy_backed
from wsurv.records.formats.grid import Grid, frame_grid
from wsurv.records.layout import find_table
from wsurv.records.ledger import GridKeywords
from wsurv.records.periods import Axis


@journalled
def read_nevada(
    path: Any,
    *,
    shipped: Any = None,
    layout: str | None = None,
    first_return: str | None = None,
    blank: float | None = None,
    cumulative: bool | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    header: int | None = None,
    **file_options: Unpack[GridKeywords],
) -> NevadaChart:
    """Read a Nevada chart from a text file or a workbook.

    A triangle has a row for each shipment: its period, the units shipped, and its returns by
    calendar period or by age. A long list has the period of shipment, the period of return and
    a count, and a pair that it leaves out had no returns. Totals are checked, then set aside.

    Parameters
    ----------
    path : path, open file or DataFrame
        The chart.
    shipped : str, Series or dict, optional
        The column of units shipped, if its name does not tell. For a file without one, the
        units shipped by period.
    layout : {"calendar", "age", "long"}, optional
        Needed only if the labels and the blanks do not tell.
    first_return : {"same", "next"}, optional
        Whether age 1 is the period of shipping or the one after it. By default it is the
        former if the file has any count, even 0, for a shipment's own period.
    blank : 0, optional
        Read blanks and dashes inside the triangle as no returns, not as "not recorded".
    cumulative : bool, optional
        Whether a cell holds its shipment's returns so far, and not the period's own. By default
        it does not, and there is a warning if the cells look like running totals.
    dayfirst, decimal, header : optional
        As in :func:`read_table`.
    **file_options
        ``encoding``, ``sheet``, ``sep``, ``max_size`` and ``max_unpacked`` of :func:`read_table`.

    Returns
    -------
    NevadaChart
        The chart, in order of time. A period with no row shipped nothing.

    Examples
    --------
    >>> import io, wsurv
    >>> file = io.StringIO('''Month,Shipped,Jan,Feb,Mar,Total
    ... Jan,1000,3,9,6,18
    ... Feb,1100,--,4,10,14
    ... Mar,1240,--,--,4,4''')
    >>> wsurv.read_nevada(file).totals()
         shipped  returns
    Jan     1000        3
    Feb     1100       13
    Mar     1240       20
    """
    for keyword, value, choices in [
        ("layout", layout, ("calendar", "age", "long")),
        ("first_return", first_return, ("same", "next")),
        ("blank", blank, (0,)),
    ]:
        if value is not None and value not in choices:
            raise ValueError(f"{keyword} must be one of {choices}, not {value!r}.")
    path = as_table(path)
    grid = _frame_grid(path) if isinstance(path, pd.DataFrame) else read_grid(path, **file_options)
    sheet = ChartSheet(find_table(grid, header), shipped, dayfirst, decimal)
    if layout == "long" or (layout is None and not sheet.period_columns):
        units, axis, cells = sheet.long_list(first_return)
    else:
        units, axis, cells = sheet.triangle(layout, blank, bool(cumulative))
    return _chart(units, axis, cells, first_return, blank, cumulative)


def _frame_grid(frame: pd.DataFrame) -> Grid:
    if frame.index.name is not None or frame.index.dtype.kind != "i":
        frame = frame.reset_index()
    return frame_grid(numpy_backed(frame))


def _chart(
    units: pd.Series,
    axis: Axis,
    cells: np.ndarray,
    first_return: str | None,
    blank: float | None,
    cumulative: bool | None,
) -> NevadaChart:
    """Put the cells in order on a full axis whose first column is age 1 of the first row."""

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        rows, columns = ([axis.label(int(k)) for k in labels] for labels in table.axes)
        return table.set_axis(rows).set_axis(columns, axis=1)

    table = pd.DataFrame(cells, axis.shipments, axis.returns)
    age = axis.returns - axis.shipments[:, None]
    if first_return is None:
        same_period = cells[age == 0]
        # A chart that starts a period late may fill the cells that cannot exist with zeros.
        same = (same_period > 0).any() or (
            axis.returns.min() <= 0 and not np.isnan(same_period).all()
        )
        first_return = "same" if same else "next"
    lag = int(first_return == "next")
    mend = "Correct the cell" + (", or pass first_return='same'." if lag else ".")
    refuse_cells(labelled(table), (age < lag) & (cells > 0), "Returns come before shipping", mend)
    recorded = axis.returns[~np.isnan(cells).all(axis=0)]
    end = recorded.max(initial=lag) + 1
    rows = np.arange(units.index.max() + 1)
    table = table.reindex(columns=np.arange(lag, end), fill_value=np.nan if blank is None else 0.0)
    table = labelled(table.reindex(rows))
    shipped = units.reindex(rows, fill_value=0).set_axis(table.index)
    return NevadaChart(shipped, table, cumulative=cumulative)
