"""The matplotlib figures of a result."""
