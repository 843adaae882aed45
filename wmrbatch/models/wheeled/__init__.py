"""Robots on wheels: their motion, sensors, paths and control laws."""
