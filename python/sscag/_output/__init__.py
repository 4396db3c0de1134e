"""Writing maps and their companions."""
