"""A response that jumps: which runs lie on either side, the boundary, and the fit of both."""
