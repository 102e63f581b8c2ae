"""The constants that can change an answer of the claims engine."""

from __future__ import annotations

from dataclasses import dataclass

from wsurv.inference.effects.bases import JumpPrior, SizePrior


@dataclass(frozen=True)
class WaitSettings:
    """The bins and the prior of a lag, a delay or a reach."""

    #: The most bins of equal counts, and the fewest waits that make one.
    bins: int = 14
    per_bin: int = 25
    #: The last bin is cut again where one wait in so many of it is left, if that leaves enough.
    tail_cuts: tuple[float, ...] = (3.0, 9.0, 27.0)
    per_tail: int = 8
    #: A day gets a bin of its own with one in so many of all waits, at least so many, and so many
    #: times its neighbours' mean.
    spike_share: int = 40
    spike_least: int = 4
    spike_ratio: int = 3
    #: Prior standard deviations: of the log hazard's step from bin to bin where the data show no
    #: jump, of the last log hazard about an exponential wait's, and of the log odds that a sale is
    #: registered.
    step_sd: float = 0.5
    last_sd: float = 2.0
    registered_sd: float = 5.0
    #: The gamma waits that are weighed for a Nevada chart: the least and the greatest mean in days
    #: and the number of means; the shapes; and the same for the power of age in the claims.
    chart_means: tuple[float, float, int] = (5.0, 240.0, 24)
    chart_shapes: tuple[float, ...] = (1.5, 3.0, 6.0)
    chart_powers: tuple[float, float, int] = (0.25, 6.0, 60)
    #: The prior standard deviation that holds the lag's log hazards at those of that wait.
    chart_sd: float = 0.02


@dataclass(frozen=True)
class UsageSettings:
    """The classes of usage."""

    #: Before this age in days, the rounding of dates spoils a rate of usage.
    youngest_reading: int = 5
    #: Without a limit, the reach of a unit at the median rate. Reaches are cut at a multiple of
    #: that, or of the term.
    nominal_reach: int = 400
    furthest_reach: int = 12
    #: The readings that it takes to let usage speed up wear.
    readings_for_wear: int = 5
    #: The units in a class within the term, and the most such classes without and with wear.
    per_class: int = 10
    classes: tuple[int, int] = (10, 7)
    #: With wear, classes also begin at these quantiles, if so many times the last one's reach.
    wear_quantiles: tuple[float, ...] = (0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.98)
    wear_spacing: float = 1.1
    #: Whether the median reach, for a claim with no reading, counts units and not rows.
    median_of_units: bool = True


@dataclass(frozen=True)
class GridSettings:
    """How finely days, terms and covariates are told apart."""

    #: The nodes that stand for all days of start, and the most rows that keep their own days.
    nodes: int = 100
    exact_rows: int = 3000
    #: The nodes' spacing grows with this power of the number of patterns, up to this factor.
    thinning_power: float = 0.3
    most_thinning: float = 2.5
    #: Back from the last day, each gap between nodes is this many times the one before.
    growth: float = 1.5
    #: Days before the end at which the calendar is cut again, where the share reported falls fast.
    last_days: tuple[int, ...] = (3, 8, 16, 45)
    #: Units of unknown start leave service on multiples of this many days.
    leaving_step: int = 14
    #: Terms are merged in this many bands for each factor of e.
    term_bands: int = 20
    #: An unknown lag past the last bin is summed over steps of two parts in this many of the span.
    far_lags: int = 20
    #: A failure known by period is summed over so many days in it, if its start is unsure too.
    period_points: int = 6
    #: A date known to within so many days stands at their middle. Vaguer ones are spread evenly.
    centred_days: int = 31
    #: More distinct rows of covariates than this are clustered, in so many clusters for each
    #: numeric term and level, and at least so many for each level.
    exact_patterns: int = 100
    clusters: int = 16
    clusters_per_level: int = 4


@dataclass(frozen=True)
class FitSettings:
    """The search for the maximum."""

    #: The squared length of Newton's step, in standard errors, that ends a rough and a final
    #: search. A step under `small_step` gains too little to be checked.
    rough_step: float = 0.3
    final_step: float = 1e-14
    small_step: float = 1e-6
    #: The most rounds in which the effects' sizes and the other parameters are updated by turns,
    #: and the error of the normal approximation below which they end.
    rounds: int = 6
    settled: float = 1.0
    #: The draws of the sizes in such a round, and at the end.
    early_sweeps: int = 10
    sweeps: int = 96
    #: So many parts, with at least so many claims, get effects of their own by age and by batch.
    major_parts: int = 5
    major_claims: int = 30
    #: The most contrasts of the formula that may act on such a part in its own way.
    part_terms: int = 3
    #: The delay has an era for each of so many last months, and one for each year before.
    monthly_eras: int = 24
    #: The last eras, in which there may be a backlog.
    backlogs: int = 3
    #: Scoring that has taken this many steps gets the observed curvature in place of the expected.
    slow_steps: int = 6
    #: Up to this share of claims may lack a start or a reading, and hide too little to matter.
    vague_share: float = 0.03
    #: The steps of finite differences: of a linear predictor, and in standard errors.
    predictor_step: float = 1e-4
    curvature_step: float = 1e-3
    #: The claims lent to a level that has none, as Jeffreys' prior on a rate would.
    pseudo_claims: float = 0.5
    #: The j-th harmonic of the season has a size in proportion to j to minus this power.
    season_decay: float = 1.5


@dataclass(frozen=True)
class ProjectionSettings:
    """The claims to come, and the draws behind their limits."""

    #: The share of lags, delays or renewals that is too small to follow, and the longest wait.
    tail: float = 1e-4
    longest_wait: int = 5 * 366
    #: Units leave service in future at their rate over this many days before the end.
    leaving_window: int = 365
    #: Starts to come lie on about so many nodes, at least so many days apart.
    nodes: int = 60
    node_days: int = 12
    #: The days of more spells than this are rounded to one of `GridSettings.nodes` steps.
    exact_spells: int = 500
    #: The days over which a month's planned shipments are spread.
    plan_days: int = 6
    #: The step of finite differences.
    step: float = 1e-5
    #: The draws beyond each limit of a total and of a group, and the fewest and most pairs.
    tail_draws: tuple[int, int] = (200, 100)
    pairs: tuple[int, int] = (2000, 50_000)
    #: The claims' worth of weight that the spread of all costs has in that of one part.
    pooled_claims: int = 5
    #: The most bands of age that are drawn apart, and the most of all lives together.
    bands: int = 8
    banded_lives: int = 400
    #: Whether a backlog's draws add to the share that is unreported, and do not multiply it.
    linear_backlog: bool = True


@dataclass(frozen=True)
class AgeSettings:
    """The departure from the life by age."""

    #: The ages *seen* end where only this share of the units, and of the claims, is older.
    oldest_share: float = 0.1
    #: The segments over those, and the smooth curves.
    segments: int = 40
    curves: int = 5
    #: The last days of the spikes after the start, and the days before the end of the cover on
    #: which its spikes begin; and each one's size, against that of the first.
    early_days: tuple[int, ...] = (0, 7, 30)
    late_days: tuple[int, ...] = (16, 46)
    spike_sizes: tuple[float, ...] = (1, 0.5, 0.2, 0.3, 0.2)
    #: Units are dead on arrival if so many claims fall on the day of the start, and so many times
    #: as many as on a day of the next week.
    dead_claims: int = 15
    dead_ratio: float = 5.0
    #: The share of units that must have the usual term, for spikes at its end.
    usual_term: float = 0.8
    #: The years past the ages seen at which further segments begin.
    unseen_years: tuple[float, ...] = (
        0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.3, 1.6, 2, 2.5, 3, 4, 5, 7, 10, 14, 20,
    )  # fmt: skip
    #: There a trend levels off over so many years. The hazard grows by at least this much a year,
    #: with a bend of this width.
    trend_years: float = 3.0
    least_growth: float = 0.15
    softness: float = 0.03
    #: The smooth curves level off sooner, over this share of the ages seen.
    curve_reach: float = 0.3


@dataclass(frozen=True)
class GroupSettings:
    """The levels of the sales' columns."""

    #: In dividing the failures among levels, the days of more rows and parts than this are rounded.
    exact_rows: int = 30_000
    #: A table of more levels than this takes half as many draws.
    many_rows: int = 100
    #: A column of `groups` is fitted jointly with all else while that makes no more patterns, and
    #: no more lives of a part in a pattern, than this. Otherwise it is fitted afterwards.
    joint_patterns: int = 24
    joint_lives: int = 200
    #: The prior of the size of a column's factors, as in `PriorSettings`.
    prior: tuple[float, float, float] = (0.05, 0.3, 0.7)
    #: The rounds in which several columns that are fitted afterwards take turns.
    rounds: int = 20
    #: Planned shipments that name no level are like those of so many last months.
    recent_months: int = 3


@dataclass(frozen=True)
class DayZeroSettings:
    """A mixture's component of the units that are dead on arrival."""

    #: It is tried with so many claims of age 0, against the fit from so many ordinary starts.
    least_claims: int = 3
    rivals: int = 4
    #: The prior means of its log scale in days and its log sigma, and their standard deviation.
    location: float = -3.0
    log_sigma: float = 0.0
    sd: float = 0.5


@dataclass(frozen=True)
class PriorSettings:
    """The priors of the effects' sizes, on the log of a hazard."""

    season: SizePrior = SizePrior(0.6, 0.25, 0.6)
    drift: SizePrior = SizePrior(0.65, 0.09, 0.5)
    #: The share of the drift that is left after a month.
    persistence: float = 0.98
    noise: SizePrior = SizePrior(0.6, 0.15, 0.6)
    batch: SizePrior = SizePrior(0.7, 0.2, 0.6)
    batch_walk: SizePrior = SizePrior(0.9, 0.08, 0.6)
    batch_steps: JumpPrior = JumpPrior(0.0015, 0.7)
    batch_outliers: JumpPrior = JumpPrior(0.005, 0.5, 1.6)
    part_steps: JumpPrior = JumpPrior(0.001, 1.0)
    part_terms: JumpPrior = JumpPrior(0.3, 1.3)
    part_outliers: JumpPrior = JumpPrior(0.001, 0.7, 1.6)
    part_level: SizePrior = SizePrior(0.0, 1.2, 0.5)
    part_tilt: SizePrior = SizePrior(0.0, 0.3, 0.6)
    age_smooth: SizePrior = SizePrior(0.6, 2.0, 0.8)
    age_wearout: JumpPrior = JumpPrior(0.5, 0.2, 1.0)
    age_spikes: JumpPrior = JumpPrior(0.05, 3.0)
    age_beyond: SizePrior = SizePrior(0.0, 0.12, 0.3)
    part_smooth: SizePrior = SizePrior(0.75, 2.0, 0.8)
    part_spikes: JumpPrior = JumpPrior(0.02, 3.0)
    delay_walk: SizePrior = SizePrior(0.6, 0.06, 0.8)
    delay_steps: JumpPrior = JumpPrior(0.01, 1.0)
    delay_noise: SizePrior = SizePrior(0.6, 0.15, 0.8)
    delay_tilt: SizePrior = SizePrior(0.6, 0.06, 0.8)
    delay_backlog: JumpPrior = JumpPrior(0.03, 0.45, -1.6)
    delay_days: JumpPrior = JumpPrior(0.1, 2.0)


@dataclass(frozen=True)
class CostSettings:
    """The cost of a claim, open claims and goodwill."""

    #: The mean and the scale of the prior of the yearly inflation, and the standard deviation of
    #: the difference between its rate to come and that so far.
    inflation: tuple[float, float] = (0.03, 0.06)
    inflation_wander: float = 0.015
    #: Past its end, a price index keeps the rate of its last so many years.
    index_years: float = 3.0
    #: The scales of the priors on the log of the cost: of a term over its whole range, in
    #: `cost_formula` and by default; and of a year of age. They are t's of so many degrees.
    term_scales: tuple[float, float] = (2.0, 0.5)
    age_scale: float = 0.3
    prior_degrees: float = 3.0
    #: Costs go on changing with age for so many days past the oldest claim, within the cover.
    unseen_days: int = 730
    #: The ages at which a formula is worked out, and the bands into which many numbers are merged.
    ages: int = 100
    bands: int = 40
    #: The standard deviation between the parts' log levels, and the parts' worth of its weight.
    between_parts: tuple[float, float] = (1.0, 2.0)
    #: The squared relative spread and the skewness of costs that are too few to show their own,
    #: and the claims' worth of weight of the first.
    usual_spread: float = 1.0
    usual_skewness: float = 2.0
    spread_claims: int = 2
    #: So many equal costs, and no other, are a flat rate.
    flat_claims: int = 10
    #: The tail is followed to one claim in so many times those seen, with at most this Pareto
    #: shape. The error of a mean has at most this skewness.
    tail_reach: int = 10
    heaviest_tail: float = 0.7
    most_skew: float = 0.6
    #: Up to so many costs are far outside the rest if they are so many times the next, and if the
    #: log of that is so many times the scale of the tail.
    most_outliers: int = 20
    outlier_gap: tuple[float, float] = (5.0, 6.5)
    #: The most rounds, and in each the most steps of Newton's method and the steps of EM for the
    #: payments; and the move of a log cost below which the rounds end.
    rounds: int = 25
    newton_steps: int = 30
    payment_steps: int = 2
    settled: float = 1e-3
    #: The quantiles that cut costs into classes, waits for payment into bins, and costs over their
    #: means into bands. Each class and bin leans on the others by so many payments.
    cost_classes: tuple[float, ...] = (0.02, *(k / 20 for k in range(1, 19)), 0.93, 0.96, 0.98)
    wait_bins: tuple[float, ...] = (0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96, 0.99)
    ratio_bands: tuple[float, ...] = (*(k / 20 for k in range(1, 19)), 0.93, 0.96, 0.98, 0.995)
    pooled_payments: float = 2.0
    #: The days in a bin of goodwill. Past this share of its claims, its rate fades as a Weibull's
    #: reliability of one of these shapes, and is followed for so many days.
    goodwill_days: int = 45
    binned_goodwill: float = 0.4
    fading_shapes: tuple[float, ...] = (1.0, 1.5, 2.5, 5.0)
    fading_days: int = 3650
    #: The prior of that Weibull's scale in days: the median, and the standard deviation of the log.
    fading_scale: tuple[float, float] = (150.0, 0.8)
    #: A new unit is like those of the last so many months in which its kind was shipped.
    recent_months: int = 3


@dataclass(frozen=True)
class Settings:
    """All the constants. A fit is saved with its own, so a new default moves no saved result.

    A new one needs an entry in `saved.FIRST_SETTINGS`, at the value that leaves older fits alone.
    """

    waits: WaitSettings = WaitSettings()
    usage: UsageSettings = UsageSettings()
    grid: GridSettings = GridSettings()
    fit: FitSettings = FitSettings()
    projection: ProjectionSettings = ProjectionSettings()
    ages: AgeSettings = AgeSettings()
    groups: GroupSettings = GroupSettings()
    day_zero: DayZeroSettings = DayZeroSettings()
    priors: PriorSettings = PriorSettings()
    costs: CostSettings = CostSettings()
