"""Writing maps and their companions."""

from .products import Products, save_result
from .readback import holds_cluster_ids, read_map

__all__ = ["Products", "holds_cluster_ids", "read_map", "save_result"]
