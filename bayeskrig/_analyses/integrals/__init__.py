"""Integrals of a fit or a function over the laws of its inputs."""
