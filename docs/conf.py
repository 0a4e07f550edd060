"""Builds the manual from these pages and the docstrings: sphinx-build -W docs build/site."""

import manifold_isac

project, release = "manifold-isac", manifold_isac.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # So that the site needs no network.
    "sphinx-mathjax-offline",
]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
# Docstrings mark code as the pages do, with single backticks.
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True


def keep_bars(app, what, name, member, options, lines):
    """In a docstring, |x| is a modulus and no substitution."""
    lines[:] = (line.replace("|", "\N{DIVIDES}") for line in lines)


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars)
