"""What a `Prior` means on a parameter: how far it reaches, its density and its draws."""
