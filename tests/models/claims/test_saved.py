"""A booked reserve reopens as it was booked, however the engine has changed since."""

import gzip
import json
import pickle
import warnings

import pytest
from numpy.testing import assert_allclose
from saved_claims import SAVED, answers

import wsurv

FILES = sorted(SAVED.glob("reserves-*/*.json"))


def reopened(path):
    return pickle.loads(gzip.decompress(path.with_suffix(".pickle.gz").read_bytes()))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_figure_is_kept(path):
    with warnings.catch_warnings(action="ignore", category=wsurv.NoFailuresWarning):
        figures = answers(reopened(path))
    for name, wanted in json.loads(path.read_text()).items():
        assert_allclose(figures[name], wanted, rtol=1e-6, atol=1e-9, err_msg=name)
