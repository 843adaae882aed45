"""The simulated controller as source code, in C and in Python."""
