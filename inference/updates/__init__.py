"""Updates that know nothing of any one model."""
