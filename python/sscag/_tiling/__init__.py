"""Passes over a scene, tile by tile: in memory, from disk or on Dask workers.

Nothing learned from a pass depends on the tiles: sums are exact and samples go by position.
"""
