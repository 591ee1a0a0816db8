"""What is done with fits: forecasts, findings, comparisons and many-fit jobs."""
