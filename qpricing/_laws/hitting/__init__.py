"""The laws of first passage times."""
