"""Fits of one kriging model: a posterior, or a plug-in estimate."""
