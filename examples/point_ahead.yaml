# wmrbatch tune system=examples/point_ahead.yaml
_target_: point_ahead.PointAhead # every setting left out here is that of system=diffdrive

reach: 0.3
pull: 1.0

tune:
  space: # beside the wheel gains; kx, ky and ktheta drop out, since nothing reads them
    reach: [0.02, 1.0]
    pull: [0.0, 20.0]
