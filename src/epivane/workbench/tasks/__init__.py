"""What the workers run. Each function takes and returns plain values, and paths start from the folder."""
