"""Measured logs: files as they are really saved, read into signals in SI units."""
