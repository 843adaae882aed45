defaults:
  - run
  - _self_
  - system: diffdrive

# +grid.controller.kx=[1,3,10], or .low, .high, .count and perhaps .log=true.
# Several keys give their full product, and every point meets the same noise.
grid: {}
