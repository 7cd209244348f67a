"""Protein fold changes from mass-spectrometry data, with the missing values modelled."""
