"""A bound model to paths, densities and draws."""
