"""Mean-field games of crowds on real floor plans."""
