"""The limits that keep the package easy to work in. `lint-imports` checks the imports."""

import ast
import re
from collections import Counter
from pathlib import Path

import wsurv
from wsurv.base.contract import Spec

FILES = sorted(Path(wsurv.__file__).parent.rglob("*.py"))
# A named tuple's public methods begin with an underscore.
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}


def test_few_reads_of_another_objects_private_names():
    reads = [
        f"{path.name}: {ast.unparse(node)}"
        for path in FILES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not (node.attr.startswith("__") or node.attr in NAMED_TUPLE)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(reads) <= 30, reads


def test_at_most_five_of_our_classes_behind_a_result():
    exported = [getattr(wsurv, name) for name in wsurv.__all__]
    for results in {item.results_class for item in exported if hasattr(item, "results_class")}:
        assert sum(cls.__module__.startswith("wsurv") for cls in results.__mro__) <= 5, results


def test_no_folder_has_over_18_files():
    ((folder, size),) = Counter(path.parent for path in FILES).most_common(1)
    assert size <= 18, folder


def test_the_architecture_lists_every_hook_of_a_spec_and_no_other():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    table, after = page.split("| For | Hook | Gives |\n")[1].split("\n\n")[:2]
    hooks = " ".join(row.split("|")[2] for row in table.splitlines())
    listed = re.findall(r"`(\w+)`", hooks + after.split(".")[0])
    assert sorted(listed) == sorted(name for name in vars(Spec) if not name.startswith("_"))
