"""Batching, noise, fast math and running metrics. Knows no particular system."""
