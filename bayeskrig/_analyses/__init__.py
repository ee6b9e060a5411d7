"""What is asked of a fit. It is all written against the emulator interface."""
