"""The way in: a model's description with the ways to fit it, and saved fits."""
