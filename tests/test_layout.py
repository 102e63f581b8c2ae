"""The limits that keep the package easy to work in. `lint-imports` checks the imports."""

import ast
from collections import Counter
from pathlib import Path

import wsurv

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
