"""What works on a PyMC graph: comparing it with a kernel, and NUTS."""
