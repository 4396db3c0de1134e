"""Linear spectral unmixing: how much of each material a pixel holds."""
