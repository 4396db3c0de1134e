"""The clustering methods. Each learns a feature extractor and an assigner from a tiled scene."""
