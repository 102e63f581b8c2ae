"""Every example and every code block of the manual runs, and prints what the page shows."""

import doctest
import re
import runpy
import sys
import types
from pathlib import Path

import pytest

import wsurv

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
# A block of Python, and the block of its output if one comes next.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def anchors_of(page):
    """The headings of a page, as GitHub and Sphinx spell them in a link."""
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow_cases(
    "quarterly_close.py",
    "warranty_report.py",
    "claims_reserve.py",
    "age_and_mileage.py",
    "extend_warranty.py",
)
@pytest.mark.parametrize(
    "script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda p: p.name
)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.quick_cases("README.md", "start.md", "checking-fit.md", "repairable-fleet.md")
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, module = page.read_text(encoding="utf-8"), types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    for code, shown in BLOCK.findall(text):
        exec(compile(code, page.name, "exec"), vars(module))
        printed = capsys.readouterr().out
        assert not shown or doctest.OutputChecker().check_output(shown, printed, flags), printed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    text = page.read_text(encoding="utf-8")
    prose = re.sub(r"```.*?```|`.*?`|\$\$.*?\$\$", "", text, flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split()
    for module in (wsurv, wsurv.warranty, wsurv.planning, wsurv.datasets):
        for name in module.__all__:
            item = getattr(module, name)
            if not isinstance(item, types.ModuleType):
                assert name in listed
                assert ">>>" in item.__doc__, name
