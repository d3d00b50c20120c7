"""Models of a stock or an exchange rate."""
