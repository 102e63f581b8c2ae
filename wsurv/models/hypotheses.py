"""statsmodels' Wald tests, made safe for badly scaled and infinite parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, warn
from wsurv.formula.design import linear_constraint
from wsurv.models.problem import Estimate


class Hypotheses:
    """The tests of linear hypotheses on a results class."""

    model: Any
    use_t: bool
    df_resid: float
    _estimate: Estimate

    def _drift(self, matrix: Array) -> Array:
        """What each linear combination of the parameters gains in the limit: 0, inf or NaN."""
        drift = np.zeros(len(matrix))
        with quietly():
            for name, limit in self._estimate.limits.items():
                drift += limit.drift(matrix[:, self.model._slices[name]])
        return drift

    def _linear(self, matrix: Array) -> tuple[Array, Array]:
        """The estimates of linear combinations, and the root of their covariance."""
        drift = self._drift(matrix)
        root = np.where(drift[:, None] == 0, matrix @ self._estimate.root, np.nan)
        if not root.shape[1]:
            root = np.where(drift[:, None] == 0, 0.0, np.nan)
        return matrix @ self._estimate.point + drift, root

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        matrix, values = linear_constraint(r_matrix, self.model._names)
        effect, root = self._linear(matrix)
        if cov_p is not None:
            sizes, vectors = np.linalg.eigh(matrix @ np.asarray(cov_p) @ matrix.T)
            root = vectors * np.sqrt(np.maximum(sizes, 0.0))
        return effect, root, values

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each row of ``R params = q`` by itself.

        The hypothesis is a string, a matrix or a tuple ``(R, q)``, as in statsmodels. A combination
        that has no finite estimate gets no p-value.
        """
        effect, root, values = self._hypothesis(r_matrix, cov_p)
        sd = np.linalg.norm(root, axis=1)
        with quietly():
            statistic = (effect - values) / sd
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=statistic, **shared)
        return ContrastResults(statistic=statistic, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        *,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test all rows of ``R params = q`` together, by a chi-square or, with `use_f`, an F."""
        effect, root, values = self._hypothesis(r_matrix, cov_p)
        statistic: Any = np.nan
        rank = len(effect)
        if np.isfinite(root).all():
            # Each row is scaled by its error, so that the rank does not depend on units.
            sd = np.linalg.norm(root, axis=1)
            sd[sd == 0] = 1.0
            vectors, sizes, _ = np.linalg.svd(root / sd[:, None], full_matrices=False)
            kept = sizes > 1e-11
            along = vectors[:, kept].T @ ((effect - values) / sd) / sizes[kept]
            statistic, rank = float(along @ along), int(kept.sum())
            if rank < len(effect):
                warn(f"The {len(effect)} constraints are not independent; their rank is {rank}.")
        rank = df_constraints or rank
        if scalar is False:
            statistic = np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / rank, df_denom=self.df_resid, df_num=rank)
        return ContrastResults(
            chi2=statistic,
            statistic=statistic,
            df_denom=rank,
            distribution="chi2",
            dist_args=(rank,),
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> Any:
        """`wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def _terms(self) -> dict[str, tuple[str, str, Array]]:
        """Each term's part, its name in that part's formula, and its parameters' positions."""
        model, terms = self.model, {}
        for part in model._parts:
            if not part.names:
                continue
            design, start = model._designs[part.name], model._slices[part.name].start
            for term, columns in design.terms.items():
                first, own = part.names[columns.start :][:1], design.names[columns][:1]
                if own:
                    label = first[0].removesuffix(own[0]) + term
                    label = label if first[0].endswith(own[0]) else first[0]
                    terms[label] = (part.name, term, start + np.arange(columns.start, columns.stop))
        return terms

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """A Wald test of each term of every formula, as in statsmodels."""
        unit = np.eye(len(self.model._names))
        places = {name: where for name, (_, _, where) in self._terms().items()}
        tests = [(name, unit[at]) for name, at in places.items() if len(at) > 1 or not skip_single]
        for piece in combine_terms or ():
            # A whole name comes first, so that "g" does not take in "log_sigma" or "age".
            found = [n for n in places if re.search(rf"(?<!\w){re.escape(piece)}(?!\w)", n)]
            found = found or [n for n in places if piece in re.sub("Intercept|log_sigma", "", n)]
            if not found:
                raise DataError(f"No term contains {piece!r}. The terms are {list(places)}.")
            tests.append((piece, np.vstack([unit[places[name]] for name in found])))
        tests += extra_constraints or []
        rows = []
        for _, matrix in tests:
            test = self.wald_test(matrix)
            df = test.df_num if self.use_t else test.df_denom
            rows.append((test.statistic, float(test.pvalue), df, self.df_resid))
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        if self.use_t:
            return WaldTestResults(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare every two levels of a factor, with p-values corrected for their number."""
        terms = self._terms()
        try:
            part, term, _ = terms[term_name]
            levels, rows = self.model._designs[part].level_rows(term)
        except KeyError:
            message = f"{term_name!r} is not a factor of the model. Its terms are {list(terms)}."
            raise DataError(message) from None
        labels = levels if factor_labels is None else list(factor_labels)
        if len(labels) != len(levels):
            raise DataError(f"factor_labels needs one label for each of {levels}.")
        first, second = np.triu_indices(len(levels), 1)
        contrasts = np.zeros((len(first), len(self.model._names)))
        contrasts[:, self.model._slices[part]] = rows[second] - rows[first]
        names = [f"{labels[j]}-{labels[i]}" for i, j in zip(first, second, strict=True)]
        test = self.t_test(contrasts)
        with quietly():
            frame = test.summary_frame(xname=names, alpha=alpha)
        pvalues = np.atleast_1d(test.pvalue)
        known = ~np.isnan(pvalues)
        for name in [method] if isinstance(method, str) else method:
            corrected = np.full(len(names), np.nan)
            if known.any():
                with quietly():
                    corrected[known] = multipletests(pvalues[known], alpha, name)[1]
            frame[f"pvalue-{name}"], frame[f"reject-{name}"] = corrected, corrected < alpha
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=rows,
        )
