"""The geometry of a venue before it is meshed: its outlines, its doorways and the built-in ones."""
