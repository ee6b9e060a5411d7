"""Sampling and searching on plain arrays. Nothing here knows of kriging, fits or domains."""
