"""Dates, calendars, conventions, markets and books: a dated trade becomes times and flows."""
