"""A simulator for each model."""
