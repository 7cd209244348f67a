"""The compiled sampler of the robust model, one group of updates to a module. Start at `kernel`."""
