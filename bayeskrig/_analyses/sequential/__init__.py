"""Choosing the next runs, and the loops that make them."""
