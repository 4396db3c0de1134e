"""Turns a finished map into files, tables and pictures.

`save.py` chooses the writers by the files' endings. They take a `Layer`, which is the labels or the
confidence of a `ClusterMap`, and work in strips, so that a map may be larger than memory.
"""
