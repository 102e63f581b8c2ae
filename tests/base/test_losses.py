"""Nothing is lost: an earlier file, the process's warnings, or what a user set on a model."""

import copy
import io
import os
import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
from every_model import CASES

import wsurv
from wsurv.errors import warn
from wsurv.journal import Recording, muted, withheld

TIMES = [12.0, 20, 31, 38, 55, 70]
WRITERS = {"fit.pickle": "save", "fit.html": "report", "fit.xlsx": "report"}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_earlier_file_whole(name, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / name).write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"No space.*{name}"):
        getattr(wsurv.WeibullAFT(TIMES).fit(), WRITERS[name])(path)
    assert path.read_bytes() == b"earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_that_stops_half_way_leaves_the_earlier_file_whole(tmp_path):
    resource = pytest.importorskip("resource")
    res, path = wsurv.WeibullAFT(TIMES).fit(), tmp_path / "fit.pickle"
    res.save(path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            res.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert wsurv.load(path).llf == res.llf


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_follows_a_link_and_keeps_the_mode(tmp_path):
    (real := tmp_path / "real").write_bytes(b"earlier")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    wsurv.WeibullAFT(TIMES).fit().save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert wsurv.load(real).nobs == 6


def test_reports_in_threads_leave_the_warnings_and_the_style_alone(tmp_path):
    def write(number):
        path = wsurv.WeibullAFT(TIMES).fit().report(tmp_path / f"{number}.html", method="wald")
        return path.read_text(encoding="utf-8")

    size = matplotlib.rcParams["font.size"]
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(write, range(3)))) == 1
    assert matplotlib.rcParams["font.size"] == size
    with pytest.raises(UserWarning):
        warnings.warn("still an error", stacklevel=1)


def test_one_thread_does_not_hide_the_warnings_of_another():
    inside, done, filters = threading.Event(), threading.Event(), list(warnings.filters)

    def quiet():
        with withheld() as ours, muted() as others:
            inside.set()
            done.wait(10)
            warn("ours")
            warnings.warn("a library's", RuntimeWarning, stacklevel=1)
        return list(map(str, ours)), others

    with ThreadPoolExecutor(1) as pool:
        hidden = pool.submit(quiet)
        inside.wait(10)
        try:
            with pytest.raises(wsurv.DataWarning):
                warn("shown")
        finally:
            done.set()
        assert hidden.result() == (["ours"], [RuntimeWarning])
    assert warnings.filters == filters


def test_a_withheld_warning_reaches_only_the_journals_inside():
    with Recording() as outer, withheld(saying="few"), Recording() as inner, muted():
        warn("too few")
        warn("too many")
    assert (outer["warnings"], inner["warnings"]) == (["too many"], ["too few", "too many"])


class TwoPiece(wsurv.Lifetime):
    def __init__(self, early, late, cut):
        self.early, self.late, self.cut = early, late, cut

    def cumulative_hazard(self, t):
        return self.early * np.minimum(t, self.cut) + self.late * np.maximum(t - self.cut, 0)

    def log_hazard(self, t):
        return np.log(np.where(t <= self.cut, self.early, self.late))


class Pieces(wsurv.LifeModel):
    cut = 50.5

    def lifetime(self, location, log_sigma):
        return TwoPiece(np.exp(-location), np.exp(log_sigma - location), self.cut)


class Knotted(Pieces):
    """Its cut comes from the data, and it keeps things that no file should hold."""

    _knots = np.array([1.0])

    def __init__(self, endog, exog=None, **keywords):
        super().__init__(endog, exog, **keywords)
        self.ages = self.endog.copy()
        self._knots = np.quantile(self.ages, [0.4, 0.8])

    @property
    def cut(self):
        return self._knots[0]


LIVES = pd.DataFrame({"life": 300 * np.random.RandomState(0).weibull(2, 60), "g": [0, 1] * 30})


def by_hand(cut, t=400.0):
    """The reliability of a piecewise exponential: each rate is failures over exposure."""
    life = LIVES["life"]
    early = (life <= cut).sum() / np.minimum(life, cut).sum()
    late = (life > cut).sum() / np.maximum(life - cut, 0).sum()
    return np.exp(-early * cut - late * (t - cut))


def reopened(res, remove_data=False):
    res.save(file := io.BytesIO(), remove_data)
    return wsurv.load(io.BytesIO(file.getvalue()))


def stripped(res):
    res.remove_data()
    return res


COPIES = {
    "save": reopened,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "bare": lambda res: reopened(res, True),
    "twice": lambda res: reopened(reopened(stripped(reopened(res)))),
    "model": lambda res: pickle.loads(pickle.dumps(res.model)).fit(),
}


@pytest.mark.parametrize("way", COPIES)
def test_a_users_attributes_outlive_every_kind_of_copy(way):
    model = Pieces.from_formula("life ~ 1", LIVES)
    model.cut = 200.5
    knotted = Knotted.from_formula("life ~ 1", LIVES)
    knotted._knots[0] += 10
    for res, cut in ((model.fit(), 200.5), (knotted.fit(), np.quantile(LIVES["life"], 0.4) + 10)):
        res.source = "line 3"
        again = COPIES[way](res)
        assert again.reliability(400)["estimate"].item() == pytest.approx(by_hand(cut), rel=1e-6)
        assert way == "model" or again.source == "line 3"
    assert hasattr(again.model, "ages") == (way not in ("bare", "twice"))


def test_the_null_model_has_the_users_attributes():
    models = [Pieces.from_formula(f"life ~ {right}", LIVES) for right in "1g"]
    models[0].cut = models[1].cut = 200.5
    assert reopened(models[1].fit()).llnull == pytest.approx(models[0].fit().llf)


ODD = "a\x00\x07\x1b\x85\n\nb"
HALF = "\ud800"


@pytest.mark.quick_cases("CompetingWeibull")
@pytest.mark.parametrize("name", ["WeibullAFT", "CompetingWeibull", "IntervalCensoredEM"])
def test_labels_that_cannot_be_shown_are_replaced(name):
    case = CASES[name]
    data = case.data.astype({key: object for key in ("g", "mode") if key in case.data})
    for key in {"g", "mode"} & set(data):
        data[key] = pd.Series([{"b": ODD, "wear": ODD}.get(v, v) for v in data[key]], dtype=object)
    res = case.fit(data)
    summary = res.summary(title=ODD + HALF)
    for text in (str(summary), summary.as_latex(), summary.as_csv(), res._repr_html_()):
        assert text.replace("\n", "").isprintable()
    assert summary.as_latex().isascii() and "\n\n" not in summary.as_latex()
    figures = [res.plot_forecast([1, 2])]
    if name != "IntervalCensoredEM":
        figures += [res.plot_probability(label=HALF), res.plot_reliability(panels=True)]
    if name == "CompetingWeibull":
        figures.append(res.plot_hazard(mode=ODD))
    for fig in figures:
        fig.canvas.draw()


def test_a_level_with_half_a_character_is_shown_or_else_refused_at_once():
    data = LIVES.assign(g=pd.Series(["a", HALF] * 30, dtype=object))
    if pd.Index(["a"]).dtype == object:
        assert str(wsurv.WeibullAFT.from_formula("life ~ g", data).fit().summary()).encode()
    elif pd.Index(["a"]).dtype.storage == "pyarrow":
        with pytest.raises(wsurv.DataError, match="half of a character"):
            wsurv.WeibullAFT.from_formula("life ~ g", data)
