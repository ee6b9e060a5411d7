"""Rasters, polygons and their coordinate systems. Only what needs the extra `gis` imports it."""
