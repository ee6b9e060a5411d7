"""The laws of random inputs, and integration over them."""
