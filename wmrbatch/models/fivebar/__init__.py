"""The haptic five-bar: its geometry, dynamics, motors and surroundings."""
