"""The file formats: how to find and read the arrays and attributes that each one stores.

ENVI and GDAL's rasters become a `Scene` directly. Formats with named variables become a
`Container`, which the package `conventions` interprets.
"""
