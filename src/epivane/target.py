"""A density for the samplers."""
