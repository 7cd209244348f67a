"""Limits of detection and quantification."""
