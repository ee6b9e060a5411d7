"""Where runs may be placed, and unit coordinates in which to search it."""
