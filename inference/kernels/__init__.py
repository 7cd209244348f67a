"""The compiled sampler of each model."""
