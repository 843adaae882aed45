# The tracking error over a 100 × 100 plane of pose gains, every point on the same noise.
#   wmrbatch simulate problem=experiments/gain_surface.yaml out=outputs/studies/surface
rollouts: 32
grid:
  controller.ky: {low: 1.0, high: 1000.0, count: 100, log: true}
  controller.ktheta: {low: 0.3, high: 100.0, count: 100, log: true}
