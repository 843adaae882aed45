defaults:
  - run
  - _self_
  - system: diffdrive

# These replace the defaults above. Name each uncertain parameter under vary.
rollouts: 4096 # a power of two; the run simulates this many times (varied keys + 3)
sampling: sobol
