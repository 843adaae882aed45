defaults:
  - run
  - _self_
  - system: diffdrive

# `rollouts` is the size of the final comparison of starting and tuned gains, on fresh noise.
tune:
  # What to minimise: a metric, a weighted sum such as '{pose_mse:1,jitter:1e-4}', or a list of
  # those for a Pareto front. Yours replaces the system's.
  objective: null
  risk: mean # over the rollouts: mean, median, max, p95, cvar90 and the like
  limits: {} # tune.limits.overshoot=5 is an upper bound; tune.limits.clearance.min=0.05 a lower one
  # Laid over the system's space: tune.space.controller.kx=[1,5], or [0.1,30,log]. A number fixes
  # a parameter, null leaves it as given, and a name ties it: tune.space.controller.kp_l=kp_r.
  space: {}
  only: [] # search just these parameters of the space, as in [kx,ky]
  scenarios: [] # problem files or settings, each laid over the problem; one set of gains serves all
  # A robust search keeps the margins below. Unless you give your own, it also takes the objective,
  # the ranges, a limit on jitter, `vary`, `moves` and `unseen` from the problem's scales; they are
  # in the run's config.yaml. With false, it searches the system's fixed ranges on the one move.
  robust: true
  margins: {gain: 2.0, sensitivity: 2.0, delay: 1.0} # a factor, the highest peak, control periods
  moves: null # more scenarios for the search, such as the mirrored path; [] for none
  unseen: null # one more, on which only the winner is tried; [] for none
  sampler: null # cmaes, tpe, nsga2, qmc or random; by default cmaes, and nsga2 for a Pareto front
  trials: null # of the whole study; by default 144 a parameter, 80 if robust. Raise it to extend a study
  timeout: null # seconds after which this process stops searching and judges what it has
  rollouts: null # per trial; by default up to 64, and more for a risk or limit far in the tail
  population: null # trials simulated together; by default 16, and 32 for nsga2, qmc and random
  storage: null # a journal file or a database URL; by default study.log in the run's folder
  study: wmrbatch # the study's name in that storage
