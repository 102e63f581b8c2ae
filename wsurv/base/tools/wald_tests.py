"""statsmodels' Wald tests, made safe for badly scaled and infinite parameters."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, warn
from wsurv.formula.design import linear_constraint


class WaldTests:
    """The tests behind the results' `t_test`, `wald_test`, `wald_test_terms` and pairwise tests."""

    def __init__(self, fit: Fit, use_t: bool, df_resid: float) -> None:
        self.fit, self.spec, self.use_t, self.df_resid = fit, fit.spec, use_t, df_resid

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        matrix, values = linear_constraint(r_matrix, self.spec.names)
        effect, root = self.fit.linear(matrix)
        if cov_p is not None:
            sizes, vectors = np.linalg.eigh(matrix @ np.asarray(cov_p) @ matrix.T)
            root = vectors * np.sqrt(np.maximum(sizes, 0.0))
        return effect, root, values

    def each(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        effect, root, values = self._hypothesis(r_matrix, cov_p)
        sd = np.linalg.norm(root, axis=1)
        with quietly():
            statistic = (effect - values) / sd
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=statistic, **shared)
        return ContrastResults(statistic=statistic, distribution="norm", **shared)

    def joint(
        self, r_matrix: Any, cov_p: Any, use_f: bool | None, df_constraints: Any, scalar: Any
    ) -> Any:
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

    def _terms(self) -> dict[str, tuple[str, str, Array]]:
        """Each term's predictor, its name in that one's formula, and its parameters' positions."""
        terms = {}
        for predictor in self.spec.linear_predictors:
            if not predictor.names:
                continue
            design = self.spec.designs[predictor.name]
            places = np.arange(len(self.spec.names))[self.spec.slices[predictor.name]]
            for term, columns in design.terms.items():
                first, first_term = predictor.names[columns.start :][:1], design.names[columns][:1]
                if first_term:
                    label = first[0].removesuffix(first_term[0]) + term
                    label = label if first[0].endswith(first_term[0]) else first[0]
                    terms[label] = predictor.name, term, places[columns]
        return terms

    def by_term(self, skip_single: bool, extra_constraints: Any, combine_terms: Any) -> Any:
        unit = np.eye(len(self.spec.names))
        places = {name: where for name, (_, _, where) in self._terms().items()}
        tests = [
            (name, unit[where])
            for name, where in places.items()
            if len(where) > 1 or not skip_single
        ]
        for piece in combine_terms or ():
            # A whole name comes first, so that "g" does not take in "log_sigma" or "age".
            matches = [n for n in places if re.search(rf"(?<!\w){re.escape(piece)}(?!\w)", n)]
            matches = matches or [
                n for n in places if piece in re.sub("Intercept|log_sigma", "", n)
            ]
            if not matches:
                raise DataError(f"No term contains {piece!r}. The terms are {list(places)}.")
            tests.append((piece, np.vstack([unit[places[name]] for name in matches])))
        tests += extra_constraints or []
        rows = []
        for _, matrix in tests:
            test = self.joint(matrix, None, None, None, True)
            df = test.df_num if self.use_t else test.df_denom
            rows.append((test.statistic, float(test.pvalue), df, self.df_resid))
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(rows, [name for name, _ in tests], columns)
        if self.use_t:
            return WaldTestResults(None, "F", None, table=table)
        return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))

    def pairwise(self, term_name: str, method: Any, alpha: float, factor_labels: Any) -> Any:
        terms = self._terms()
        try:
            predictor, term, _ = terms[term_name]
            levels, rows = self.spec.designs[predictor].level_rows(term)
        except KeyError:
            message = f"{term_name!r} is not a factor of the model. Its terms are {list(terms)}."
            raise DataError(message) from None
        labels = levels if factor_labels is None else list(factor_labels)
        if len(labels) != len(levels):
            raise DataError(f"factor_labels needs one label for each of {levels}.")
        first, second = np.triu_indices(len(levels), 1)
        contrasts = np.zeros((len(first), len(self.spec.names)))
        contrasts[:, self.spec.slices[predictor]] = rows[second] - rows[first]
        names = [f"{labels[j]}-{labels[i]}" for i, j in zip(first, second, strict=True)]
        test = self.each(contrasts)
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
