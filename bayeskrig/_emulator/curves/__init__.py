"""What a fit of curves or fields offers, beside that of each output."""
