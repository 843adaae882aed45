defaults:
  - _self_
  - system: diffdrive

problem: null # a YAML file, or a list of them, such as [robot.yaml,fit/fit.yaml,tuned/best.yaml]
out: null # the run's folder; by default a new one under outputs/
report: true
