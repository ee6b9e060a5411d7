"""Finding the models that the data call for."""
