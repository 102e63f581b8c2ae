"""A booked reserve reopens as it was booked, however the engine has changed since."""

import gzip
import json
import pickle
import warnings
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, fleet, model
from numpy.testing import assert_allclose
from saved_claims import SAVED, answers

import wsurv
from wsurv.models.claims import spec
from wsurv.models.claims.engine import fitting, saved
from wsurv.models.claims.engine.projection import first_draws
from wsurv.models.claims.engine.settings import GridSettings, Settings, WaitSettings

FILES = sorted(SAVED.glob("reserves-*/*.json"))
# Format 2 draws a drift along the axes of a random walk, and signs each axis by its largest entry.
# The axes are sines, whose crest and trough can be equally large, and then the processor's rounding
# picks the sign. Either sign gives a fair draw, but other limits. These are the picks that give the
# saved figures, in the order of the draws: 0 for the first peak, and 1 for its opposite.
TIES = {
    "reserves-2/every-effect-ends": "1000001100000111000001101011011111000100000110000011000001",
    "reserves-2/few-claims": "00000010001000",
}


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def reopened(path):
    return pickle.loads(gzip.decompress(path.with_suffix(".pickle.gz").read_bytes()))


@pytest.fixture
def other_engine(monkeypatch):
    """Other default settings, and no way to fit."""
    other = Settings(waits=WaitSettings(bins=10), grid=GridSettings(nodes=60))
    monkeypatch.setattr(spec, "Settings", lambda: other)
    monkeypatch.delattr(fitting, "fit")


@pytest.fixture(scope="module")
def booked():
    sales, _, keywords = fleet(lag=LAG, delay=DELAY)
    res = model(sales, keywords).fit()
    return pickle.dumps(res), res.reserve()


def break_ties(monkeypatch, winners):
    """Settle each axis's tie for its largest entry as `winners` says, by one part in 10**12."""
    normal, svd = first_draws._normal, np.linalg.svd

    def settled(root, **options):
        axes, lengths, rest = svd(root, **options)
        for axis in axes.T[: (lengths > 1e-4).sum()]:
            peaks = np.flatnonzero(abs(axis) > abs(axis).max() - 1e-9)
            rivals = peaks[axis[peaks] * axis[peaks[0]] < 0]
            if len(rivals):
                axis[rivals[0] if next(winners) == "1" else peaks[0]] *= 1 + 1e-12
        return axes, lengths, rest

    def draw(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(np.linalg, "svd", settled)
            return normal(*arguments)

    monkeypatch.setattr(first_draws, "_normal", draw)


@pytest.mark.quick_cases(
    "reserves-2/bad-batch",
    "reserves-2/few-claims",
    "reserves-3/by-month-late-file",
    "reserves-3/ledger",
)
@pytest.mark.parametrize("path", FILES, ids=name_of)
def test_every_figure_is_kept(path, other_engine, monkeypatch):
    winners = iter(TIES.get(name_of(path), ""))
    if name_of(path) in TIES:
        break_ties(monkeypatch, winners)
    with warnings.catch_warnings(action="ignore", category=wsurv.NoFailuresWarning):
        figures = answers(reopened(path))
    frozen = json.loads(path.read_text())
    # Figures that were wrong when they were frozen have their corrections in a file beside them.
    if (corrected := path.with_suffix(".corrected")).exists():
        frozen |= json.loads(corrected.read_text())
    for name, wanted in frozen.items():
        assert_allclose(figures[name], wanted, rtol=1e-6, atol=1e-9, err_msg=name)
    assert not list(winners)


def test_a_new_fit_keeps_its_settings_and_bins(booked, other_engine):
    res = pickle.loads(booked[0])
    # With the bins saved, even another rule for choosing them does not matter.
    res._fit.settings["top"]["settings"]["waits"]["bins"] = 3
    pd.testing.assert_frame_equal(res.reserve(), booked[1])


def test_every_setting_has_a_value_for_older_files():
    """A setting that the oldest files of format 3 do not name needs an entry in the table."""
    named = reopened(SAVED / "reserves-3" / "bad-batch.json")._fit.settings["top"]["settings"]
    for section, settings in asdict(Settings()).items():
        assert settings.keys() <= {*saved.FIRST_SETTINGS.get(section, ()), *named.get(section, ())}


def test_a_fit_that_does_not_match_its_records_is_not_fitted_again(booked, other_engine):
    res = pickle.loads(booked[0])
    res._fit.settings["top"]["free"]["delay"] = np.zeros(3)
    with pytest.raises(wsurv.DataError, match="the file is damaged"):
        res.reserve()
    res = pickle.loads(booked[0])
    res._fit.settings["top"]["value"] += 1
    with pytest.warns(wsurv.DataWarning, match="may differ from those that it first gave"):
        res.reserve()
