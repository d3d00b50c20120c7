"""Compiled loops, in folders by subject: arrays and numbers only, no model objects."""
