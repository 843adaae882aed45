run: null # the folder of a simulate, sensitivity or tune run
rollout: null # its number; by default the worst
point: null # the grid point; by default the worst
metric: null # what "worst" goes by; by default the system's first metric
system: null # your own system's YAML file, if its module cannot be imported without it
out: null # the replay's own folder; by default a new one under outputs/
report: true
