"""Saved results: in a new process, without their data, and from earlier releases."""

import gc
import io
import json
import pickle
import pickletools
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from numpy.testing import assert_allclose
from saved_fits import SAVED, answers
from saved_objects import figures, objects

import wsurv
from wsurv import DataError, WeibullAFT


@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-*")), ids=lambda path: path.name)
def test_files_of_every_format_open_whole(folder):
    recorded = {k: v for p in folder.glob("*.json") for k, v in json.loads(p.read_text()).items()}
    assert set(recorded) == {path.stem for path in folder.glob("*.pickle")} != set()
    for stem, wanted in recorded.items():
        with warnings.catch_warnings(action="ignore", category=wsurv.NoFailuresWarning):
            if stem == "no-failures-bare":
                warnings.filterwarnings("ignore", "The bounds .* need the data")
            res = wsurv.load(folder / f"{stem}.pickle")
            reopened = answers(res, with_data=not stem.endswith("-bare"))
            assert type(res.model).__name__ in str(res.summary())
        for name, values in wanted.items():
            assert_allclose(reopened[name], values, rtol=1e-6, err_msg=f"{name} of {stem}")


def test_in_a_new_process(lives, tmp_path):
    origin = 0.25

    def bend(x):
        return np.abs(x - origin)

    formula = "time ~ C(g, Sum) + center(x) + bend(x)"
    model = WeibullAFT.from_formula(formula, lives, status="status", sigma_formula="~ bs(x, df=3)")
    res, row = model.fit(cov_type="cluster", cov_kwds={"groups": "site"}), {"g": "b", "x": 0.5}
    res.save(tmp_path / "fit.pickle")
    lives["x"] = 0.0
    script = (
        "import pickle; res = pickle.load(open('fit.pickle', 'rb'));"
        f"print(*res.quantile(0.1, {row}, method='fractional', n_boot=40, rng=0).iloc[0])"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stderr == ""
    wanted = res.quantile(0.1, row, method="fractional", n_boot=40, rng=0).iloc[0]
    assert_allclose(np.array(run.stdout.split(), float), wanted)


@pytest.mark.parametrize(
    "levels",
    [
        lambda x: pd.cut(x, 3),
        lambda x: pd.to_datetime(np.where(x > 0, "2024-01-01", "2024-02-01")).to_period("M"),
        lambda x: pd.to_datetime(np.where(x > 0, "2024-01-01", "2024-02-01"), utc=True),
        lambda x: x > 0,
    ],
)
def test_the_file_names_no_class(lives, levels):
    lives = lives.assign(level=levels(lives["x"])).set_index(["g", "site"])
    res = WeibullAFT.from_formula("time ~ C(level) + np.exp(x)", lives, status="status").fit()
    content = pickle.dumps(res)
    assert sum(op.name.endswith("GLOBAL") for op, _, _ in pickletools.genops(content)) == 1
    again = pickle.loads(content)
    pd.testing.assert_series_equal(again.predict(lives), res.predict())
    pd.testing.assert_series_equal(again.resid_deviance, res.resid_deviance)


def test_remove_data_frees_the_data(lives):
    many = pd.concat([lives] * 200)
    res = WeibullAFT.from_formula("time ~ g", many, status="status").fit()
    whole, text, table = len(pickle.dumps(res)), str(res.summary()), res.quantile(0.1)
    res.remove_data()
    assert len(pickle.dumps(res)) < 4000 < whole / 20
    for bare in (res, pickle.loads(pickle.dumps(res))):
        assert str(bare.summary()) == text
        pd.testing.assert_frame_equal(bare.quantile(0.1), table)
        with pytest.raises(DataError, match="remove_data"):
            bare.quantile(0.1, method="profile")


def test_a_damaged_or_newer_file(lives):
    res = WeibullAFT(lives["life"]).fit()
    with pytest.raises(DataError, match="not a whole file"):
        wsurv.load(io.BytesIO(pickle.dumps(res)[:-20]))
    restore, (state,) = res.__reduce_ex__(4)
    with pytest.raises(DataError, match="Upgrade wsurv"):
        restore(state | {"format": 99})


OBJECTS = {name: (make, read) for name, make, read in objects()}


@pytest.mark.parametrize("path", sorted(SAVED.glob("objects-*/*.json")), ids=lambda p: p.stem)
def test_pickled_objects_of_earlier_releases_open_whole(path):
    for name, wanted in json.loads(path.read_text()).items():
        item = pickle.loads((path.parent / f"{name}.pickle").read_bytes())
        assert_allclose(figures(OBJECTS[name][1], item), wanted, rtol=1e-6, err_msg=name)


@pytest.mark.slow
def test_old_pickles_open_in_a_process_that_has_not_imported_wsurv():
    script = (
        "import pickle, sys; named = pickle.load(open(sys.argv[1], 'rb'));"
        "assert len(named) > 50 and all(name == item.__name__ for name, item in named)"
    )
    subprocess.run(
        [sys.executable, "-c", script, SAVED / "objects-1/references.pickle"], check=True
    )


@pytest.mark.slow_cases("reporting-delay")
@pytest.mark.parametrize("name", OBJECTS)
def test_a_new_pickle_names_no_module_inside_the_package(name):
    make, read = OBJECTS[name]
    item, modules = make(), set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    again = Watcher(io.BytesIO(pickle.dumps(item))).load()
    assert {module for module in modules if module.startswith("wsurv")} == {"wsurv"}
    assert type(again) is type(item)
    assert_allclose(figures(read, again), figures(read, item), rtol=1e-12)


def test_what_remove_data_keeps_survives_a_garbage_collection():
    res = CASES["IntervalCensoredEM"].fit()
    table = res.dispersion_test().table.copy()
    res._fit.itself = res._fit  # So the old fit is freed by the collector, as it can be in use.
    res.remove_data()
    gc.collect()
    assert res.dispersion_test().table.equals(table)
