# How does tracking hold up as noise grows, across the spread of real robots?
#   wmrbatch simulate problem=experiments/noise_study.yaml out=outputs/studies/noise
rollouts: 4096
grid:
  noise_scale: [0.0, 0.5, 1.0, 2.0, 4.0, 8.0]
vary:
  robot.wheel_radius: {std: 0.0003}
  robot.time_constant: {distribution: lognormal, std: 0.02}
