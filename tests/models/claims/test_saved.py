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
from saved_claims import SAVED, tables

import wsurv
from wsurv.models.claims import spec
from wsurv.models.claims.engine import fitting, saved
from wsurv.models.claims.engine.settings import GridSettings, Settings, WaitSettings

FILES = sorted(SAVED.glob("reserves-*/*.json"))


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


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_figure_is_kept(path, other_engine):
    with warnings.catch_warnings(action="ignore", category=wsurv.NoFailuresWarning):
        res = reopened(path)
        figures = tables(res)
    # Format 2 draws a drift along singular vectors that have ties, which each build of LAPACK
    # breaks in its own way. The release that wrote the files gives other limits there too.
    tied = path.parent.name == "reserves-2" and path.stem in ("every-effect-ends", "few-claims")
    for name, wanted in json.loads(path.read_text()).items():
        got = np.asarray(figures[name], dtype=float)
        wanted, drawn = np.reshape(wanted, got.shape), np.zeros(got.shape, bool)
        if tied and isinstance(figures[name], pd.DataFrame) and name != "life":
            drawn |= figures[name].columns.str.endswith(("lower", "upper"))
        assert_allclose(got[~drawn], wanted[~drawn], rtol=1e-6, atol=1e-9, err_msg=name)
        assert_allclose(np.nansum(got[drawn]), np.nansum(wanted[drawn]), rtol=0.01, err_msg=name)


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
