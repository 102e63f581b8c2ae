"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import wsurv

project, release = "wsurv", wsurv.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
# Formulas are written as GitHub reads them: $x$ in a line, and $$ or a "math" fence for a block.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1200px"}


def _skip_foreign(app, what, name, member, skip, options):
    """Leave out the members that only statsmodels, or Python itself, documents."""
    function = getattr(member, "fget", None) or getattr(member, "func", None) or member
    return skip or not str(getattr(function, "__module__", "")).startswith("wsurv")


def setup(app):
    app.connect("autodoc-skip-member", _skip_foreign)
