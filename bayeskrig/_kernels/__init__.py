"""Correlation functions: their descriptions, values, gradients and spectra."""
