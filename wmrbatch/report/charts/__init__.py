"""Plots, each of which draws itself on one matplotlib Axes."""
