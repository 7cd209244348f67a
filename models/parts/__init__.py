"""What the graphs share: distributions, layouts and the declaration."""
