"""What a system is written with. The physics and the engine share nothing else."""
