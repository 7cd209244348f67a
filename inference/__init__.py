"""NUTS, compiled Gibbs kernels, ECM and running on a cluster."""
