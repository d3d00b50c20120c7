"""The settings of exact formulas."""

from qpricing.methods.base import Method


class ClosedForm(Method):
    """An exact formula, such as Black's or Jamshidian's. Its error is rounding."""
