"""Solve a scenario on a grid of values of its keys."""
