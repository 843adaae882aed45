# @package _global_
system:
  _target_: wmrbatch.systems.mecanum.Mecanum

sim_time: 60.0
time_step: 0.05
noise_scale: 1.0
start: [0.0, 0.0, 0.0]
goal: [0.0, 1.5, 0.0]
planner:
  waypoints: [[1.0, 0.0, 0.0], [1.0, 1.0, 3.14], [0.0, 0.5, 1.57]] # assumed
  speed: 0.13
  turn_rate: 1.04
  pause: 0.5 # at each waypoint
  tolerance: 0.03 # within which the closed loop is at a waypoint
  heading_tolerance: 0.1
robot:
  wheel_radius: 0.03
  lx: 0.0675
  ly: 0.057
  # [command, wheel speed in rad/s], from timed runs over 1 m and over one turn.
  drive_table: [[30, 3.3333], [40, 4.3290], [50, 6.1728], [60, 7.5758], [70, 9.0090]]
  turn_table: [[35, 3.2594], [40, 4.3171], [50, 5.4323], [55, 6.1353], [60, 6.8619]]
  # [command, what the front right and the back right motor need on top to keep up with the left].
  trim_table: [[30, 2, 1], [40, 2, 2], [50, 2, 2], [60, 2, 2], [70, 3, 3]]
  imbalance: 0.0 # the share of command that the right motors need beyond that
  battery: 1.0 # its voltage, relative to when the tables were measured
  time_constant: 0.0
  delay_steps: 6 # 0.3 s
  # Assumed, not measured.
  dead_band: 8.3 # where a line through drive_table reaches zero
  max_command: 100.0
  slip: 0.05
  turn_slip: 0.06
  turn_slip_time: 2.0
estimator:
  noise_pos: 0.005 # assumed
  noise_angle: 0.02 # assumed
  wheel_radius: null # a belief left null is the truth
  lx: null
  ly: null
  drive_table: null
  turn_table: null
  trim_table: null
  dead_band: null
controller:
  type: closed_loop # or open_loop: turn, drive, turn, by the clock
  calibration: curve # or factor: command = factor × wheel speed
  factor: 9.24
  trim: true
  kp: 0.6
  ki: 0.0
  kd: 0.0
  ktheta: 0.6

# For tune.robust=false. Otherwise these follow from the problem, as `tune --cfg job` shows.
tune:
  objective:
    finish_time: 0.02
    waypoint_error: 10.0
    final_heading_error: 5.0
    path_rmse: 10.0
    effort: 0.002
    jitter: 0.05
  rollouts: 32
  space:
    controller:
      kp: [0.0, 6.0]
      ki: [0.0, 2.0]
      kd: [0.0, 0.5]
      ktheta: [0.0, 6.0]
      factor: [5.0, 14.0] # searched only with calibration=factor
