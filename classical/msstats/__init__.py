"""MSstats and MSstatsTMT."""
