# wmrbatch tune system=examples/point_ahead.yaml
_target_: point_ahead.PointAhead # every setting left out here is that of system=diffdrive

reach: 0.3
pull: 1.0

tune:
  space:
    reach: [0.02, 1.0]
    pull: [0.0, 20.0]
    controller: {kx: null, ky: null, ktheta: null} # the gains of the law that this one replaces
