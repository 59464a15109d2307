"""Individuals who avoid collisions, after Festa and Wolfram."""
