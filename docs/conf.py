"""Sphinx settings: ``sphinx-build -W docs docs/_build``, with qpricing installed."""

from importlib import import_module

import qpricing
from qpricing._core.checks import Real
from qpricing._core.spec import Spec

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
    "inherited-members": "BaseException, Mapping, int, object",
}

# Models, products and methods share many members inside the package. These alone are public.
PUBLIC_MEMBERS = {
    *("discount", "forward", "zero_rate", "forward_rate", "survival", "shape"),
    *("from_zero_rates", "from_par_swaps", "from_quantlib", "tenors"),
    *("named", "is_business_day", "roll", "advance", "time", "with_model"),
    *("spot", "variance", "short_rate", "bond", "columns"),
}
# These are for users' own classes, and are listed under qpricing.extend.
EXTENSION_MEMBERS = {
    *("validate", "log_discount", "log_carry", "flat", "size"),
    *("needs_asset", "observation_times", "discounted_payoffs"),
}


# The docstring of Engine lists its public fields.
ENGINE_INTERNALS = {"serves", "piece", "price_on_pool", "sensitivities", "provisional"}


def is_internal(app, what, name, member, skip, options):
    """Tell autodoc to leave out a member that is not public."""
    document = app.env.current_document
    if not document.autodoc_class:
        return None
    package = import_module(document.autodoc_module)
    owner = getattr(package, document.autodoc_class)
    public = PUBLIC_MEMBERS | (EXTENSION_MEMBERS if package is qpricing.extend else set())
    if owner is qpricing.Curve:
        public.add("flat")
    if issubclass(owner, (Spec, qpricing.Paths, Real)) and name not in public:
        return True
    return True if owner is qpricing.extend.Engine and name in ENGINE_INTERNALS else None


def setup(app):
    app.connect("autodoc-skip-member", is_internal)
