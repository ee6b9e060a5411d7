"""Linear algebra of a kriging system, for known parameters."""
