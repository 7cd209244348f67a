"""The mixed sampler: a compiled kernel for what an edit left alone, and the graph itself for the rest."""
