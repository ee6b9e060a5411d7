"""The inputs' laws and domains, and where to place runs before there is a fit."""
