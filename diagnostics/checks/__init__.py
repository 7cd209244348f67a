"""Checks of the chains, the fit and the data."""
