"""File formats: where their arrays and attributes lie."""
