defaults:
  - run
  - _self_
  - system: diffdrive

grid: {} # +grid.controller.kx=[1,3,10]; several keys give their full product, on the same noise
