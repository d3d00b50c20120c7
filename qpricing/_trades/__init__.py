"""Prices of trades and books: each is turned into years, priced by the unit and scaled."""
