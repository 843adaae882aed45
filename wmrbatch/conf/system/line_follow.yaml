# @package _global_
system:
  _target_: wmrbatch.systems.line_follow.LineFollow

sim_time: 50.0
time_step: 0.1
noise_scale: 1.0
start: [0.0, 2.0, 0.0]
y_set: 0.0 # the line
tolerance: 0.01 # converged: √(distance² + heading error²) is at most this
robot:
  wheel_radius: 0.02
  base_diameter: 0.1
  motor_constant: 0.2604
  load_torque: 0.15
  resistance: 0.947
  min_voltage: 3.0
  max_voltage: 6.0
  delay_steps: 0
  noise_mean: 0.0
  noise_std: 0.0025 # a share of the wheel's speed: 0.25 %
controller:
  set_point: tanh # or atan
  kp: 0.5
  ki: 2.0
  kd: 0.0
  anti_windup: false
  set_voltage: 6.0
  beta: null # steering per radian; null makes one step turn by the PID's output

# For tune.robust=false. Otherwise these follow from the problem, as `tune --cfg job` shows.
tune:
  objective: {convergence_time: 1.0, overshoot: 10.0, effort: 2.0, jitter: 10.0}
  rollouts: 16
  space:
    controller:
      kp: [0.0, 1.5]
      ki: [0.0, 5.0]
      kd: [0.0, 0.05]
