# @package _global_
system:
  _target_: wmrbatch.systems.go_to_pose.GoToPose

sim_time: 20.0
time_step: 0.02
noise_scale: 1.0
start: [0.0, 0.0, 0.0]
goal: [2.0, 1.0, 1.57] # without a heading, any will do
tolerance: 0.05 # converged: the true pose comes this near, and stays
heading_tolerance: 0.05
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
  k_rho: 0.5
  k_alpha: 0.914
  k_beta: -0.305
  park_radius: 0.015 # this near the goal, it only turns to the goal's heading

# For tune.robust=false. Otherwise these follow from the problem, as `tune --cfg job` shows.
tune:
  objective: {convergence_time: 1.0, iae: 1.0, heading_iae: 1.0, effort: 0.2, jitter: 4.0}
  rollouts: 32
  space:
    controller:
      k_rho: [0.1, 3.0]
      k_alpha: [0.1, 10.0]
      k_beta: [-8.0, -0.05]
