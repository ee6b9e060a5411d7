"""The law of inputs that vary from one observation to the next, and are never seen."""
