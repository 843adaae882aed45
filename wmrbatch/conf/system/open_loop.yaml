# @package _global_
system:
  _target_: wmrbatch.systems.open_loop.OpenLoop

sim_time: 8.0
time_step: 0.01
noise_scale: 1.0
start: [0.0, 0.0, 0.0]
robot:
  wheel_radius: 0.015
  base_diameter: 0.09
  max_wheel_speed: 150.0
  time_constant: 0.1
  delay_steps: 0
  slip_r: 0.1
  slip_l: 0.1
estimator:
  type: kf
  wheel_radius: null # a belief left null is the truth
  base_diameter: null
  start: null
  noise_pos: 0.01
  noise_angle: 0.03
  enc_angle_noise: 0.005
  proc_pos_std: 0.002
  proc_theta_std: 0.01
controller:
  speed_r: 30.0 # u(t) = speed + acceleration · t, in rad/s
  speed_l: 20.0
  acceleration_r: 0.0 # on one wheel, this turns the circle into a spiral
  acceleration_l: 0.0
  scale_r: 1.0 # the command is scale · u(t); tuning calibrates these two
  scale_l: 1.0

tune:
  objective: {position_rmse: 1.0, effort: 1.0e-4, jitter: 1.0e-3}
  space:
    controller:
      scale_r: [0.8, 1.2]
      scale_l: [0.8, 1.2]
