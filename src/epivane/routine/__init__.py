"""The weekly routine: a saved job, its runs, and what changed between two fits."""
