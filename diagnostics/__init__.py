"""Contrasts, convergence, model checks, plots and the report."""
