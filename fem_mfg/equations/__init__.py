"""The field equations, as UFL forms that read like the papers."""
