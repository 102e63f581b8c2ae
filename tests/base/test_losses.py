"""Nothing is lost: an earlier file, the process's warnings, or what a user set on a model."""

import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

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
