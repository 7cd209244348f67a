"""The BADMM by maximum likelihood."""
