"""Control charts of an instrument."""
