"""What the user asks: frozen, validated types, their TOML form, and expressions."""
