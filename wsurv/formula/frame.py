"""A model's private copy of its data: the rows chosen once, for every formula and keyword."""

from __future__ import annotations

import copy
import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula import data_checks, scopes
from wsurv.formula.columns import (
    Column,
    Plain,
    are_dates,
    dates_error,
    distinct,
    empty,
    has_empty,
    plain,
)
from wsurv.formula.columns import code as code_levels
from wsurv.formula.design import ArrayDesign, Design, expressions, offset_key
from wsurv.formula.dialects import keyword_hint, refuse_r_functions
from wsurv.formula.factors import BUILTINS, Factor, bare_name, is_builtin, variables
from wsurv.formula.service import read_service
from wsurv.formula.source import Source, align
from wsurv.journal import note_rows
from wsurv.records.formats.arrow import as_column

#: Stands for the left side of the formula among the names of keywords.
RESPONSE = "response"


def suggest(name: str, known: Collection[Any]) -> str:
    """A hint at the known name that a misspelled one, or another library's, was meant to be."""
    if hint := keyword_hint(name, known):
        return hint
    lowered = {str(k).lower(): k for k in known}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


class ModelFrame:
    """The response, the per-row keywords and the design matrices, on the same rows.

    Parameters
    ----------
    source : Source
    keywords : dict
        Per-row keywords as the user gave them: a column name, a Series, an array or one value.
    formulas : dict
        The right side of each linear predictor, by the predictor's name.
    optional : set of str
        The keywords (or `RESPONSE`) in which an empty cell has a meaning, and drops no row.
    unit : str, optional
        The keyword that names each row's unit, if a unit's rows stand or fall together. They
        share their covariates. If that keyword was not given, all the rows are one unit's.
    subset, missing
        As in statsmodels. `missing=None` refuses empty cells where the user has no such keyword.
    """

    def __init__(
        self,
        source: Source,
        keywords: Mapping[str, Any],
        formulas: Mapping[str, str | ArrayDesign] | None = None,
        *,
        optional: Collection[str] = (),
        unit: str | None = None,
        subset: Any = None,
        missing: str | None = "drop",
    ) -> None:
        if missing not in (None, "drop", "raise", "none"):
            raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
        if not len(source.index):
            raise DataError("The data have no rows. Check the file and any filter.")
        formulas = formulas or {}
        self.pandas, self.right, self.dropped = source.pandas, source.right, source.dropped
        self._source = source
        self._rows = subset_rows(subset, source.index)
        self.index = source.index if self._rows is None else source.index[self._rows]

        self._raw: dict[str, Any] = {}
        self.factors: dict[str, Factor] = {}
        arrays = []
        for right in formulas.values():
            if isinstance(right, ArrayDesign):
                arrays.append(right)
                self._raw |= {name: source.data[name] for name in right.columns}
            else:
                for code in expressions(right):
                    self.factors[code] = self._factor(code, source)
        left = self._factor(source.left, source) if isinstance(source.left, str) else source.left
        given = {key: value for key, value in keywords.items() if value is not None}
        self.columns = {name: self._chosen(values) for name, values in self._raw.items()}
        self.keywords = {key: self.lookup(value, key) for key, value in given.items()}
        if isinstance(left, Factor):
            result = left.evaluate(self.columns, self.index, learning=True)
            values = result[0] if isinstance(result, tuple) else result
            if values.ndim != 1:
                raise DataError(f"The left side of the formula, {left.code!r}, must be one column.")
            self.response = Column(values, left.code, self.index)
        else:
            self.response = self.lookup(left, RESPONSE)

        users: list[Any] = [*self.factors.values(), *arrays]
        self.columns = {name: self.columns[name] for user in users for name in user.columns}
        keyed = [column.values for column in (self.response, *self.keywords.values())]
        if any(map(has_empty, (*keyed, *self.columns.values()))):
            needed, units = {name for user in users for name in user.required}, None
            if unit is not None and missing == "drop":
                named = self.keywords.get(unit)
                units = np.zeros(self.size, int) if named is None else code_levels(named.values)[0]
                self._share(units, needed, len(source.index))
            self._drop_missing(optional, missing, needed, units)
        self._build(formulas, source)
        if "offset" not in keywords:
            self.refuse_offsets(self.designs)
        #: What `life_data` noted of these rows.
        self.service = (
            read_service(source.attrs.get("service"), self._noted, self.response)
            if source.service is None
            else source.service.take(self._rows)
        )
        self._detach()

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.index)

    @property
    def rows(self) -> Array:
        """The rows' positions in the source."""
        return np.arange(self.size) if self._rows is None else self._rows

    def _factor(self, code: str, source: Source) -> Factor:
        """The factor of an expression, with its columns noted and the caller's names captured."""
        if code in source.factors:
            self._raw |= {name: source.data[name] for name in source.factors[code].columns}
            return source.factors[code]
        if (bare := bare_name(code)) and (column := source.column(bare)) is not None:
            self._raw[bare] = column
            return Factor(code, [bare], {})
        values, calls = variables(code)
        refuse_r_functions(code, [name for name in calls if name not in source.scope])
        columns, scope, size = [], {}, len(source.index)
        for name in values:
            if (column := source.column(name)) is not None:
                self._raw[name] = column
            elif name not in source.scope:
                if code.isidentifier() or not (is_builtin(name) or " for " in code or ":" in code):
                    raise _no_column(name, source.data)
                continue
            elif (
                _is_per_row(value := as_column(source.scope[name]), size) and f"={name}" not in code
            ):
                self._raw[name] = self._whole(value, name, source)
            elif isinstance(value, pd.DataFrame) and len(value) == size:
                scope[name] = _row_for_row(value, source.index)
                continue
            else:
                scope[name] = (
                    copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
                )
                continue
            columns.append(name)
        for name in calls:
            if name != "C" and name in source.scope:
                scope[name] = source.scope[name]
        for name in scope.keys() & {"arrhenius", "eyring", "offset"}:
            # A saved model then follows the package. And an array named offset is no function.
            if scope[name] is BUILTINS[name] or (name in calls and not callable(scope[name])):
                del scope[name]
        return Factor(code, columns, scope)

    def _whole(self, values: Any, name: str, source: Source) -> Any:
        """Values for every row of the source, matched by label if they have labels."""
        if (
            isinstance(values, pd.Series)
            and source.pandas
            and not values.index.equals(source.index)
        ):
            wanted = align(values.index, self.index, name)
            # Rows outside the subset need no value, and are not looked at again.
            positions = np.zeros(len(source.index), int)
            positions[slice(None) if self._rows is None else self._rows] = wanted
            return values.iloc[positions]
        if np.ndim(values) != 1 or len(values) != len(source.index):
            raise DataError(
                f"{name} has shape {np.shape(values)} but the data have {len(source.index):,} "
                "rows. Give one value a row, before any subset, or a column name."
            )
        return values

    def _chosen(self, values: Any) -> Plain:
        if self._rows is None:
            return plain(values)
        return plain(pd.Series(values, copy=False).iloc[self._rows])

    def lookup(self, value: Any, keyword: str) -> Column:
        """A per-row keyword on this frame's rows, from a name, a Series, an array or one value."""
        source, value = self._source, as_column(value)
        if isinstance(value, Column):
            name, values = value.name, value.values
        elif isinstance(value, str):
            name, values = value, source.column(value)
            if values is None:
                raise _no_column(value, source.data, f", given as {keyword}=")
        elif np.ndim(value) == 0:
            name, values = keyword, pd.Series([value]).repeat(len(source.index))
        else:
            name, values = getattr(value, "name", keyword), self._whole(value, keyword, source)
            if keyword == "offset" or not isinstance(name, str) or self._differs(name, values):
                name = keyword
        column = Column(self._chosen(values), name, self.index)
        suspect = keyword == "status" and data_checks.names_survivors(name)
        if suspect and not isinstance(value, Column) and name in source.data:
            data_checks.check_status_name(name, column.values)
        return column

    def _differs(self, name: str, values: Any) -> bool:
        """Whether the data's column of this name is another: arithmetic keeps a Series' name."""
        namesake = self._source.column(name)
        return namesake is not None and not pd.Series(plain(namesake)).equals(
            pd.Series(plain(values))
        )

    def find(self, value: Any, keyword: str) -> Column:
        """As `lookup`, after the fit. Values may be for the rows used, or for all the data's."""
        named = {column.name: column for column in (self.response, *self.keywords.values())}
        if isinstance(value, str) and value in named and not self.has(value):
            return named[value]
        labelled = isinstance(value := as_column(value), pd.Series)
        if value.index.equals(self.index) if labelled else np.shape(value) == (self.size,):
            return Column(plain(value), keyword, self.index)
        if self.has(value) and self._rows_have_moved():
            raise DataError(
                f"The data's rows were sorted or dropped in place after the model was built, so "
                f"{value!r} no longer lines up with them. Build the model again."
            )
        return self.lookup(value, keyword)

    def _rows_have_moved(self) -> bool:
        """Whether the user's table, which is not copied, now has other rows or another order."""
        data, index, name = self._source.data, self._source.index, self.response.name
        if not isinstance(data, pd.DataFrame) or data.index is index:
            return False
        if len(data) != len(index) or name not in data:
            return not data.index.equals(index)
        now, then = self.lookup(name, RESPONSE).values, self.response.values
        return not ((np.asarray(now) == np.asarray(then)) | (empty(now) & empty(then))).all()

    def has(self, name: Any) -> bool:
        """Whether the user's data have a column of this name."""
        return isinstance(name, str) and name in self._source.data

    def _noted(self, name: Any) -> Column | None:
        return self.lookup(name, "column") if self.has(name) else None

    def unused(self, names: re.Pattern[str]) -> Iterator[Column]:
        """The user's columns that the model does not read, and whose bare names match."""
        data = self._source.data
        if not isinstance(data, pd.DataFrame):
            return
        used = {*self.columns, self.response.name, *(c.name for c in self.keywords.values())}
        for place, name in enumerate(self._source.listed()[0]):
            if name not in used and names.fullmatch(data_checks.bare(name)):
                with suppress(TypeError):  # Cells such as lists have no place in a model.
                    yield Column(self._chosen(data.iloc[:, place]), name, self.index)

    def _share(self, units: Array, names: Collection[str], size: int) -> None:
        """Fill a unit's empty covariates from its other rows."""
        for name in (name for name in self.columns if name in names):
            if not (gap := empty(self.columns[name]) & (units >= 0)).any():
                continue
            rows, donors = np.arange(size), np.full(int(units.max()) + 2, -1)
            donors[units[~gap]] = self.rows[~gap]
            if (gap := gap & (donors[units] >= 0)).any():
                warn(
                    f"{name!r} is empty in {name_rows(self.index[gap])}, and is taken from the "
                    "other rows of the same unit."
                )
                rows[self.rows[gap]] = donors[units[gap]]
                self._raw[name] = pd.Series(self._raw[name]).iloc[rows]
                self.columns[name] = self._chosen(self._raw[name])

    def _drop_missing(
        self, optional: Collection[str], missing: str | None, needed: set[str], units: Array | None
    ) -> None:
        per_row = {RESPONSE: self.response, **self.keywords}
        gaps = {c.name: empty(c.values) for key, c in per_row.items() if key not in optional}
        gaps |= {name: empty(values) for name, values in self.columns.items() if name in needed}
        if RESPONSE in optional and "upper" in self.keywords:
            gaps[self.response.name] = empty(self.response.values) & empty(per_row["upper"].values)
        gaps = {name: gap for name, gap in gaps.items() if gap.any()}
        if not gaps:
            return
        where = "; ".join(f"{n!r} is empty in {name_rows(self.index[g])}" for n, g in gaps.items())
        kept = np.flatnonzero(~np.logical_or.reduce(list(gaps.values())))
        if missing != "drop" or not len(kept):
            offer = ", or pass missing='drop'" if missing in ("raise", "none") else ""
            raise DataError(f"{where}. Fill in those cells or leave the rows out{offer}.")
        if units is not None and np.isin(np.delete(units, kept), np.r_[units[kept], -1]).any():
            raise DataError(
                f"{where}. To drop only part of a unit's history would bias the fit. Fill in "
                "those cells, or leave out all the rows of those units."
            )
        lost = self.size - len(kept)
        message = f"Dropped {lost:,} of {self.size:,} rows with missing values: {where}."
        if self.response.name in gaps and "time" not in self.keywords:  # else it is no age
            message += " A unit that is still running needs its present age, not an empty cell."
        warn(message)
        listed = np.zeros(self.size, bool)
        for name, gap in gaps.items():
            if (first := gap & ~listed).any():
                note_rows("data", f"{name!r} is empty", self.index[first])
            listed |= gap
        self.dropped += lost
        self._rows = kept if self._rows is None else self._rows[kept]
        self.index = self.index[kept]
        # Read again, since whole numbers beside an empty cell were read as floats.
        self.columns = {name: self._chosen(self._raw[name]) for name in self.columns}
        per_row = {k: Column(c.values[kept], c.name, self.index) for k, c in per_row.items()}
        self.response = per_row.pop(RESPONSE)
        self.keywords = per_row

    def _counts(self) -> Array | None:
        """The `freq_weights`, if a term may learn from them. The model refuses bad ones later."""
        if "freq_weights" not in self.keywords or all(f.simple for f in self.factors.values()):
            return None
        weight = self.keywords["freq_weights"].numbers()
        return weight if weight.min() >= 0 < weight.max() < np.inf and (weight != 1).any() else None

    def _build(self, formulas: Mapping[str, str | ArrayDesign], source: Source) -> None:
        values, weight = {}, self._counts()
        for code, factor in self.factors.items():
            if code not in source.factors:
                values[code] = factor.learn(self.columns, self.index, weight)
                self._refuse_dates(factor)
            else:
                kept = factor.kept
                values[code] = factor.values(self.columns, self.index) if kept is None else kept
        #: Each row's level of each factor that has levels.
        self.codes = {c: values[c].copy() for c, f in self.factors.items() if f.levels is not None}
        self.designs: dict[str, Design | ArrayDesign] = {}
        self.matrices: dict[str, Array] = {}
        done: dict[Any, str] = {}
        design: Design | ArrayDesign
        for name, right in formulas.items():
            if right in done:
                design, matrix = self.designs[done[right]], self.matrices[done[right]]
            elif isinstance(right, ArrayDesign):
                matrix = right.build(self.columns, self.index)
                same = (matrix == matrix[0]).all(axis=0)
                constants = {n: float(matrix[0, j]) for j, n in enumerate(right.names) if same[j]}
                self.right = design = ArrayDesign(right.names, constants)
            else:
                design = Design(right, self.factors)
                matrix = design.assemble(values, self.size)
            matrix.setflags(write=False)
            done.setdefault(right, name)
            self.designs[name], self.matrices[name] = design, matrix
            if design.offsets:
                offsets = [values[code][:, -1:] for code in design.offsets]
                self.matrices[offset_key(name)] = np.sum(offsets, axis=0)

    def keeping_offsets(self, old: Any, new: str) -> str:
        """The right side `new`, with the offsets of `old` that it lacks."""
        codes = set(self.factors) - set(expressions(new))
        lost = (
            [self.factors[c] for c in expressions(old) if c in codes]
            if isinstance(old, str)
            else []
        )
        offsets = [f"offset({f.code})" if f.width else f.code for f in lost if f.has_offset]
        return " + ".join([new, *offsets])

    def refuse_offsets(self, names: Iterable[str]) -> None:
        """Refuse an offset in the formulas of these predictors, which would ignore it."""
        for code in (code for name in names for code in self.designs[name].offsets):
            raise DataError(
                f"This formula takes no offset, and {code!r} brings one. Enter it as an ordinary "
                "term, with a coefficient; for temperature, use arrhenius()."
            )

    def _refuse_dates(self, factor: Factor) -> None:
        """Dates of any type are a factor only by C(), or as a Categorical of the user's."""
        if factor.levels and are_dates(factor.levels) and not factor.code.startswith("C("):
            dtypes = (getattr(self._raw[name], "dtype", None) for name in factor.columns)
            if not any(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
                raise dates_error(factor.code)

    def covariates(self, name: str) -> dict[str, Plain]:
        """The columns that label the rows of a design.

        The data's columns do not determine a term such as ``df.x`` or ``x.shift()``, so its
        values label the rows too.
        """
        design, matrix = self.designs[name], self.matrices[name]
        columns = {column: self.columns[column] for column in design.columns}
        factors = design.factors.values() if isinstance(design, Design) else ()
        if not (codes := [f.code for f in factors if f.may_use_other_rows]):
            return columns
        terms = dict(zip(design.names, matrix.T, strict=True))
        if design.offsets:
            terms[" + ".join(design.offsets)] = self.matrices[offset_key(name)][:, 0]
        terms = {term: v for term, v in terms.items() if any(code in term for code in codes)}
        members, pattern = distinct(list(columns.values()), self.size, ordered=False)
        return columns | {term: v for term, v in terms.items() if (v != v[members][pattern]).any()}

    @property
    def keys(self) -> list[Array]:
        """Columns that are equal on two rows exactly when all the design matrices are."""
        once = {design: self.matrices[name] for name, design in self.designs.items()}
        keys = [key for design, matrix in once.items() for key in design.keys(self.codes, matrix)]
        shifted = [offset_key(name) for name, design in self.designs.items() if design.offsets]
        return keys + [self.matrices[key][:, 0] for key in shifted]

    def _detach(self) -> None:
        """Copy what is still a view of the user's data. A design's own column serves as a copy."""
        in_design: dict[str, Array] = {}
        for key, design in self.designs.items():
            for name, place in design.places.items():
                if self.columns[name].dtype == float:
                    in_design[name] = self.matrices[key][:, place]
        used = {name for design in self.designs.values() for name in design.columns}
        self.columns = {
            name: in_design[name] if name in in_design else values.copy()
            for name, values in self.columns.items()
            if name in used
        }
        self.response = Column(self.response.values.copy(), self.response.name, self.index)
        self.keywords = {
            key: Column(c.values.copy(), c.name, self.index) for key, c in self.keywords.items()
        }
        self._raw = {}

    def take(self, rows: Array) -> ModelFrame:
        """These rows, by position. A row may be taken several times."""
        taken = copy.copy(self)
        taken.index = self.index[rows]
        taken.codes = {code: values[rows] for code, values in self.codes.items()}
        taken.columns = {name: values[rows] for name, values in self.columns.items()}
        taken.matrices = {name: matrix[rows] for name, matrix in self.matrices.items()}
        per_row = {RESPONSE: self.response, **self.keywords}
        taken.keywords = {
            k: Column(c.values[rows], c.name, taken.index) for k, c in per_row.items()
        }
        taken.response = taken.keywords.pop(RESPONSE)
        return taken

    def source(self, right: str | ArrayDesign | None = None) -> Source:
        """A source of these same rows, from which to build a model with other formulas."""
        right = self.right if right is None else right
        scope: dict[str, Any] = {}
        for factor in (factor for factor in self.factors.values() if factor.has_offset):
            scope |= scopes.resolve(factor.scope)  # Its offset may be kept without its term.
        return Source(
            self.response,
            right,
            self.columns,
            self.index,
            scope,
            self.pandas,
            self.factors,
            self.dropped,
            self.service,
        )


def _is_per_row(value: Any, size: int) -> bool:
    if isinstance(value, pd.Series):
        return True
    return isinstance(value, np.ndarray | list | pd.Categorical) and np.shape(value) == (size,)


def _row_for_row(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """A caller's table, as in ``df.x``, in the data's order and labelled as an expression's are."""
    if not table.index.equals(index):
        if not (table.index.is_unique and index.isin(table.index).all()):
            return table
        table = table.loc[index]
    return table.reset_index(drop=True)


def _no_column(name: str, data: Any, role: str = "") -> DataError:
    hint = suggest(name, list(data)) or f" The columns are {list(data)[:12]}."
    return DataError(f"The data have no column {name!r}{role}.{hint}")


def subset_rows(subset: Any, index: pd.Index) -> Array | None:
    """The positions of the rows that `subset` picks; None for all."""
    if subset is None:
        return None
    try:
        rows = pd.Series(np.arange(len(index)), index=index).loc[as_column(subset)]
    except (KeyError, IndexError, ValueError, TypeError, pd.errors.IndexingError) as error:
        mend = "Give a mask with one value a row, or index labels."
        raise DataError(f"Cannot apply subset: {error}. {mend}") from error
    if not np.size(rows):
        raise DataError("subset leaves no rows. Check the condition.")
    rows = np.atleast_1d(np.asarray(rows))
    if (twice := np.bincount(rows, minlength=len(index)) > 1).any():
        raise DataError(
            f"subset is read as index labels, and picks {name_rows(index[twice])} more than once. "
            "Give a mask of True and False; for a column of 1 and 0, write column == 1."
        )
    if isinstance(subset, pd.Index) and subset.dtype != bool and len(rows) > len(subset):
        raise DataError(
            f"subset has {len(subset):,} labels, which pick {len(rows):,} rows because the data's "
            "index repeats. Give a mask of True and False."
        )
    return rows
