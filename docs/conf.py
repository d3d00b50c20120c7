"""Sphinx settings: ``sphinx-build -W docs docs/_build``, with qpricing installed."""

import qpricing

project = "qpricing"
author = "the qpricing authors"
copyright = author
release = qpricing.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 2
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "imported-members": True,
    "inherited-members": "BaseException, Mapping, object",
}
