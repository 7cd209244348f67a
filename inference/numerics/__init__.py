"""Compiled mathematics and random numbers."""
