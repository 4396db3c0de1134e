"""Several files as the bands of one scene."""
