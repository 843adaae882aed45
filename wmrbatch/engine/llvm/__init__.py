"""The CPU engine: the scalar program with a vector of rollouts in each value."""
