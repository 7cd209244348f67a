"""The compiled samplers of m5 and smp."""
