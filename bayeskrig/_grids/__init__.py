"""Grids and rasters, which may be far larger than the memory, as cells for a fit to predict."""
