"""Which parameter values to try, and what a sample of results says."""
