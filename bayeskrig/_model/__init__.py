"""The description of a model, and its meeting with data: columns, units and priors."""
