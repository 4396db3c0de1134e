"""Spectral libraries: reading them, resampling them to a scene, and matching clusters to them."""
