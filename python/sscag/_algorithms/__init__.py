"""Mathematics on arrays held in memory."""
