"""The manual's commands and the scripts in benchmarks/ agree. No script is run."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in ROOT.glob("benchmarks/**/*.py")
}
COMMAND = re.compile(r"python\s+-m\s+(benchmarks[\w.]*\w)")
# Other scripts start these two, in a Python that has the peers.
WORKERS = {"benchmarks.speed.contender", "benchmarks.reserve.cape_cod"}
#: These import a peer at the top.
NEED_PEERS = {"benchmarks.speed.engineering", "benchmarks.reserve.cape_cod"}
SCRIPTS = {name for name, text in SOURCES.items() if '__name__ == "__main__"' in text} - WORKERS

pytestmark = pytest.mark.skipif(not SOURCES, reason="benchmarks/ is only in a clone")


def test_one_page_lists_every_script_and_no_other():
    page = (ROOT / "docs" / "validation" / "commands.md").read_text(encoding="utf-8")
    assert set(COMMAND.findall(page)) == SCRIPTS


def test_every_command_and_file_in_the_manual_exists():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        text = page.read_text(encoding="utf-8")
        assert set(COMMAND.findall(text)) <= SCRIPTS, page
        for path in re.findall(r"benchmarks/[\w/]+\.\w+", text):
            assert (ROOT / path).exists(), page


def test_the_scripts_import(monkeypatch):
    """Some reach into wsurv's modules, and a rename there would break them unseen."""
    monkeypatch.syspath_prepend(ROOT)
    for name in sorted(set(SOURCES) - NEED_PEERS):
        assert importlib.import_module(name.removesuffix(".__init__")).__doc__, name


def test_the_simulators_share_no_code_with_wsurv():
    simulators = [text for name, text in SOURCES.items() if ".simulators." in name]
    imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", "\n".join(simulators), re.MULTILINE)
    assert "numpy" in imported
    assert not [name for name in imported if re.match(r"wsurv|benchmarks(?!\.simulators)", name)]
