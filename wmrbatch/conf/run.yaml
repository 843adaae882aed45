# What every command that simulates has.
problem: null # a YAML file, or a list of them; later files win, and the command line wins over all
out: null # the run's folder; by default a new one under outputs/
rollouts: 1024 # per grid point
seed: 0
precision: 32 # or 64
keep: null # whole trajectories per grid point; by default 8, and fewer where that would be large
report: true
engine: auto # llvm on a CPU where it can run the step, and otherwise xla
backend: local # or ray
vary: {} # +vary.robot.wheel_radius.std=0.0005, or .low and .high
sampling: random # of vary: random, lhs or sobol
