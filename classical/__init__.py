"""The MSstats workflow, comparison methods, sample size, assay limits and control charts."""
