"""The inputs that hit a target."""
