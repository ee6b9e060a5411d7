"""Which inputs matter, and what their randomness does to the output."""
