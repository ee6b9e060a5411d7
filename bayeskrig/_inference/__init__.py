"""From a problem to its posterior draws or its best parameters."""
