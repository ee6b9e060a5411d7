"""A kriging model as variables of a PyMC model, and the way back from their draws."""
