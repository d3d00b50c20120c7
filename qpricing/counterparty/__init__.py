"""Counterparty risk: the value of a book on every path at every date."""
