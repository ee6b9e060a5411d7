"""What was observed, and how it relates to the field: transforms, noise and several outputs."""
