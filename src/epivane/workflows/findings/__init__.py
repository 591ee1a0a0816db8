"""What the data can't tell, and where the model doesn't fit them. These run on every fit, so they use NumPy alone."""
