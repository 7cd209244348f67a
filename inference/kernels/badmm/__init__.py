"""The compiled sampler of badmm."""
