"""Finds the band files of a folder or a list, and stacks them into one scene."""
