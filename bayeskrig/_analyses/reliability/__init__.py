"""How likely the output is to cross a limit, and where it does."""
