"""Minimise a measure over the values of some keys."""
