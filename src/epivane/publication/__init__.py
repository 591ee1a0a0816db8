"""What a paper needs of a fit: its tables, its sensitivity to assumptions, and the means to repeat it."""
