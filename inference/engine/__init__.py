"""Running chains: their length, their checkpoints and the cluster."""
