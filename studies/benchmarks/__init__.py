"""Accuracy, speed and memory on this machine."""
