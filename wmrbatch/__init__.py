"""Batch control experiments and gain tuning on JAX."""
