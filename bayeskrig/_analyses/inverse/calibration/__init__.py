"""The parameters of a simulator, given measurements of what it simulates."""
