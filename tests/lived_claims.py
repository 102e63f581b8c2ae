"""Each unit's life, simulated day by day under a fit of `WarrantyClaims`, to check its forecasts.

Only fitted values are read from the fit. None of the code that projects the claims is run.
"""

import numpy as np
import pandas as pd
from crossed_claims import FILE_BEGINS, INDEX, LIMIT, TERM
from dated_claims import RATES

from wsurv.models.claims.engine.projection.at_risk import leaving_rate

HORIZON = 2000  # the days after the records for which reports are followed
AGES = np.r_[0, np.arange(TERM + 2) + 0.5]


def days(dates):
    return np.asarray((pd.to_datetime(dates) - pd.Timestamp(0)) / pd.Timedelta(days=1))


def months(days):
    return np.asarray(days).astype(int).astype("M8[D]").astype("M8[M]").astype(int)


class Lives:
    """So many copies of each unit in the sales, and whether each `agrees` with its records."""

    def __init__(self, mix, records, res, copies, rng):
        self.mix, self.res, self.rng, self.solution = mix, res, rng, res._fit.solution
        self.until, claims = days(mix["until"]), records.keywords["claims"]
        claims = claims[claims["flag"].isna()] if mix["flags"] else claims
        self.claims = claims.drop_duplicates("number") if "number" in claims else claims
        first = self.claims.sort_values("failed").drop_duplicates("serial").set_index("serial")
        units = records.sales.set_index("serial", drop=False)
        units = units.assign(sold=units["sold"].fillna(first["sold"]), claimed=first["failed"])
        units = units.assign(reading=first.get("usage"), oldest=self._oldest_claims())
        self.units = units.iloc[np.tile(np.arange(len(units)), copies)]
        self.size = len(self.units)
        self.agrees = np.ones(self.size)
        self.batch = months(days(self.units["sold" if mix["registered"] is None else "shipped"]))
        self.first_month = months(self.solution.exposure.calendar.edges[0])
        self.start = self._starts()
        self.reach, self.shift = self._usage()
        self.gone = np.full(self.size, np.inf)
        if mix["ended"]:
            stays = rng.exponential(1 / leaving_rate(self.solution.exposure), self.size)
            later = np.maximum(self.start, self.until + 1) + stays
            self.gone = np.where(self.units["ended"].isna(), later, days(self.units["ended"]) + 1)

    def _moment(self, dates, column):
        """A time within each date's day or period, and before the records end."""
        period = {"day": "D", "week": "W-SUN", "month": "M"}.get(self.mix["dates"])
        period = period or ("M" if column == "failed" else "D")
        ends = days(dates.dt.to_period(period).dt.end_time).round().clip(max=self.until + 1)
        return days(dates) + self.rng.random(len(dates)) * (ends - days(dates))

    def _oldest_claims(self):
        claims = self.claims.sort_values("failed")
        since = claims["sold"]
        if self.mix["after_claim"] == "renewed":
            since = (
                claims.groupby([*claims.filter(["serial", "part"])])["failed"].shift().fillna(since)
            )
        return (claims["failed"] - since).dt.days.groupby(claims["serial"]).max()

    def _starts(self):
        start = self._moment(self.units["sold"], "sold")
        if (undated := np.isnan(start)).any():
            lag = self.solution.evaluation.lag
            mass = lag.distribution.mass
            lags = self.rng.choice(len(mass), self.size, p=mass / mass.sum())
            sold = days(self.units["shipped"]) + lags
            self.agrees[undated & (sold <= self.until)] = 1 - lag.registered
            start = np.where(undated, sold + self.rng.random(self.size), start)
        return start

    def _usage(self):
        """The age at which each unit reaches the limit, and what its rate adds to its log life."""
        if not self.mix["usage"]:
            return np.full(self.size, np.inf), np.zeros(self.size)
        rate = RATES.rvs(self.size, random_state=self.rng)
        if self.mix["usage"] == "readings":
            covered = self.solution.evaluation.usage.shares.sum(axis=0)
            rate = LIMIT / (np.searchsorted(-covered, -self.rng.random(self.size)) - 1e-9).clip(
                1e-9
            )
        if self.mix["usage"] == "survey":
            self.agrees *= ~(rate * self.units["oldest"].to_numpy() > LIMIT)
        else:
            age = np.floor(self._moment(self.units["claimed"], "failed")) - np.floor(self.start)
            rate = np.where(age >= 5, self.units["reading"] / age.clip(1), rate)
        power = (self.res._beside["power"] or [0])[0]
        return LIMIT / rate, -power * np.log(rate.clip(1) / RATES.median()).round(1)

    def _reports(self, failed):
        """The day of report of each failure."""
        delay = self.solution.likelihood.delay
        if delay is None:
            return np.floor(failed)
        fitted = delay.at(self.solution.values, int(self.until) + HORIZON)
        ticks, last = fitted.ticks, len(delay.ticks) - 2

        def due(tick, since):
            """The day and the tick of report of failures that are waiting when `since` begins."""
            spare, now = self.rng.exponential(size=len(tick)), since.copy()
            waiting = np.flatnonzero(now < len(ticks) - 2)
            moment = np.ones(len(tick))
            while len(waiting):
                hazard = fitted.hazard[delay.wait.bin(now[waiting] - tick[waiting]), now[waiting]]
                moment[waiting] = spare[waiting] / hazard
                spare[waiting] -= hazard
                waiting = waiting[(spare[waiting] > 0) & (now[waiting] < len(ticks) - 2)]
                now[waiting] += 1
            moment = moment.clip(max=1) if delay.reports.gradual else 1
            return np.ceil(ticks[now] + moment * np.diff(ticks)[now]) - 1, now

        tick = np.searchsorted(ticks, failed, side="right").clip(1, len(ticks) - 1) - 1
        day, tick_due = due(tick, tick)
        # A backlog holds some of the last reports back until after the records end.
        era = np.searchsorted(delay.backlog_ticks[:-1], tick_due, side="right")
        passes = np.r_[1, np.exp(fitted.params[fitted.backlog])][era]
        held = (day <= self.until) & (self.rng.random(len(day)) > passes)
        day[held] = np.maximum(
            due(*np.full((2, held.sum()), [[last], [last + 1]]))[0], self.until + 1
        )
        return np.maximum(day, np.floor(failed))

    def _cumulative_hazards(self, part):
        """Each unit's kind, and each kind's cumulative hazard at the `AGES`."""
        kinds = self.units.assign(shift=self.shift).groupby(["plant", "redesigned", "shift"])
        fit, rows = self.res._fit, kinds.size().index.to_frame(index=False)
        predictors = fit.predictors(fit.cases(rows)).at(fit.point)
        predictors["location"] = predictors["location"] + rows["shift"].to_numpy()
        spent = fit.spec.maker(part=part)(predictors).cumulative_hazard(AGES[:, None])
        return kinds.ngroup().to_numpy(), spent.T

    def _failures(self, number, part, claims):
        """A part's failures under cover after its last claim: the copy, and the time."""
        mix, rng, units, after = self.mix, self.rng, self.units, self.mix["after_claim"]
        factors = self.res._fit.to_come.factors
        calendar = np.r_[factors.month, np.full(200, factors.month[-1])]
        quality = (factors.batch * factors.part_batch[number])[self.batch - self.first_month]
        for column in self.res.random_effects.keys() & {"plant", "dealer"}:
            quality = quality * self.res.random_effects[column][units[column]].to_numpy()
        kind, spent = self._cumulative_hazards(part)
        last = claims.groupby("serial")["failed"].max().reindex(units.index)
        last = np.maximum(self._moment(last, "failed"), self.start)
        claimed = ~np.isnan(last)
        born = np.where(claimed & (after in ("replaced", "renewed")), last, self.start)
        covered = born.copy() if after == "renewed" else self.start
        hazard, live = np.zeros(self.size), np.flatnonzero(~claimed | (after != "ends"))
        unwatched = days(FILE_BEGINS) if mix["observed_from"] else -np.inf
        while len(live):
            # Failures are proposed at the calendar's highest hazard, and then thinned.
            hazard[live] += rng.exponential(size=len(live)) / (quality[live] * calendar.max())
            age = np.empty(len(live))
            for k in np.unique(kind[live]):
                alike = kind[live] == k
                age[alike] = np.interp(hazard[live[alike]], spent[k], AGES, right=1e6)
            time, since = born[live] + age, covered[live]
            end = np.minimum.reduce(
                [np.floor(since) + TERM + 1, since + self.reach[live], self.gone[live]]
            )
            live, time = live[time < end], time[time < end]
            factor = calendar[months(time) - self.first_month]
            real = rng.random(len(live)) * calendar.max() < factor
            # A failure before the file begins counts only if it ends the whole unit's cover.
            early = real & (time < unwatched)
            real &= ~early
            yield live[real], time[real]
            if after in ("replaced", "renewed"):
                born[live[real]], hazard[live[real]] = time[real], 0
            if after == "renewed":
                covered[live[real]] = time[real]
            if after == "ends":
                live = live[~(real | early & (mix["observed_from"] == "date" and not mix["parts"]))]

    def _costs(self, failures):
        """The fitted mean cost of each failure, from the coefficients that a user is shown."""
        if self.mix["costs"] == "flat" and self.mix["inflation"] == "auto":
            return 120.0
        params, time = self.res.severity.params, failures["time"].to_numpy()
        levels = [params.get(f"part[{part}]", params.get("Intercept")) for part in failures["part"]]
        age = np.minimum(time - self.start[failures["copy"]], self.res._fit.costs.oldest)
        age /= 1 if self.mix["cost_formula"] else 365.25
        logs = np.array(levels) + params.get("age", 0) * age
        logs += params.get("plant[T.south]", 0) * (failures["plant"] == "south").to_numpy()
        if self.mix["inflation"] != "index":
            return np.exp(logs + params["inflation"] * (time - self.until) / 365.25)
        index = np.interp(np.r_[time, self.until], days(INDEX.index), np.log(INDEX))
        return np.exp(logs + index[:-1] - index[-1])

    def unrecorded(self):
        """The failures that are not in the records, each with a weight and its mean cost."""
        tables = [
            pd.DataFrame({"copy": copy, "time": time, "part": part})
            for number, (part, claims) in enumerate(
                self.claims.groupby("part") if self.mix["parts"] else [(None, self.claims)]
            )
            for copy, time in self._failures(number, part, claims)
        ]
        failures = pd.concat(tables, ignore_index=True)
        failures["day"] = self._reports(failures["time"].to_numpy())
        self.agrees[failures["copy"][failures["day"] <= self.until]] = 0
        serial = self.units["serial"].to_numpy()
        weight = self.agrees / np.maximum(np.bincount(serial, self.agrees), 1e-9)[serial]
        failures["weight"] = weight[failures["copy"]]
        failures["plant"] = self.units["plant"].to_numpy()[failures["copy"]]
        failures = failures[failures["weight"] > 0]
        return failures.assign(cost=self._costs(failures))
