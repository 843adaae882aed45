# @package _global_
system:
  _target_: wmrbatch.systems.diffdrive.DiffDrive

sim_time: 6.0
time_step: 0.01
noise_scale: 1.0
start: [0.0, 0.0, 0.0]
goal: [2.0, 1.0, 0.0]
planner:
  waypoints: [[0.7, 0.3], [1.0, -0.2], [1.5, 0.6]]
  time: 5.5
  # type: route drives as fast as max_speed, max_acceleration and max_lateral_acceleration allow, by
  # default the robot's own. It sets sim_time, and its waypoints may be a CSV file. See docs/routes.md.
robot:
  wheel_radius: 0.015
  base_diameter: 0.09
  max_wheel_speed: 150.0
  time_constant: 0.1
  delay_steps: 0
  slip_r: 0.1
  slip_l: 0.1
  # Off unless set, as by identify: motor_gain, dead_band, breakaway, max_wheel_acceleration,
  # turn_time_constant, delay, encoder_counts, pose_rate, pose_latency; see docs/systems/diffdrive.md.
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
  kx: 2.0
  ky: 2.0
  ktheta: 2.0
  kp_r: 0.4
  kp_l: 0.4
  ki_r: 0.2
  ki_l: 0.2
  anti_windup: false
  # type: pure_pursuit takes Nav2's names, such as desired_linear_vel and lookahead_dist.
  # wheel_loop: driver leaves the wheel loops to the motor drivers.

# For tune.robust=false. Otherwise these follow from the problem, as `tune --cfg job` shows.
tune:
  objective: {pose_mse: 1.0, effort: 1.0e-6, jitter: 4.0e-5}
  space:
    controller:
      kx: [0.0, 30.0]
      ky: [0.0, 30.0]
      ktheta: [0.0, 30.0]
      kp_r: [0.0, 20.0]
      kp_l: [0.0, 20.0]
      ki_r: [0.0, 20.0]
      ki_l: [0.0, 20.0]
