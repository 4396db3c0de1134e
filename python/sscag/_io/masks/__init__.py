"""Masks from arrays, rasters, quality layers and polygons, matched to a scene's pixels.

A mask becomes a function from a window of the scene to booleans, so no mask is held whole unless
the user passed it as an array. Start reading at `applying.add_masks`.
"""

from .applying import add_masks, mask_on

__all__ = ["add_masks", "mask_on"]
