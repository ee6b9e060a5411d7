"""Fits of a response that is a curve or a field."""
