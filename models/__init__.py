"""One PyMC graph a file, the custom distributions and the simulators."""
