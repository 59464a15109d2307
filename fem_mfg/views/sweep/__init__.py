"""The figure, the findings and the report of a sweep."""
