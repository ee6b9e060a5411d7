"""A model's settings, and their meeting with data: columns, units and priors."""
