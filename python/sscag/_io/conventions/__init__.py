"""Interprets the variables of a `Container`, following the CF conventions and common habits.

`assembly.scene_of` is the entry point. It asks `choice` which variable is the cube, `layout` which
axes are the rows, columns and bands, `band_lists` and `value_attributes` what the bands and values
mean, and `grids` for the georeferencing.
"""
