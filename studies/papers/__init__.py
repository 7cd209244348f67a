"""The studies of the published papers."""
