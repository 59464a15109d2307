"""The input of a run: frozen, validated tables, their TOML form, and expressions."""
