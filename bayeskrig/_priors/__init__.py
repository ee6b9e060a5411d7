"""Priors, the kinds of parameter that take them, and their densities."""
