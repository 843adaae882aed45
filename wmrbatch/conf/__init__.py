"""Hydra configuration. A package, so that Hydra finds it from the console script."""
