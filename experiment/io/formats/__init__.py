"""The exports that protmiss reads: a declaration for each, and the one engine that follows them."""
