"""Readers, the sample table, designs, normalisation and estimability."""
