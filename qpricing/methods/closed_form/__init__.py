"""Exact formulas; each module beside this one holds those of one family of products."""

from qpricing.methods.base import Method


class ClosedForm(Method):
    """An exact formula, such as Black's or Jamshidian's. Its error is rounding."""
