"""The lowest layer: errors, argument checks, progress and small array utilities."""
