"""Masks from arrays, rasters, quality layers and polygons, laid on a scene by place."""

from .applying import add_masks, mask_on

__all__ = ["add_masks", "mask_on"]
