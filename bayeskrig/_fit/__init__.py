"""A fit: a weighted set of kriging processes, and what can be asked of it."""
