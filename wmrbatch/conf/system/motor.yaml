# @package _global_
system:
  _target_: wmrbatch.systems.motor.Motor

# What is null, or an empty list, is sized from the motor. `identify model=motor` gives the rest.
sim_time: null
time_step: 0.01
noise_scale: 1.0
motor:
  gain: 0.1 # rad/s per unit of command
  dead_band: 0.0
  max_command: 255.0
  min_command: null # 0 for a driver that cannot reverse
  speed_noise: 0.05
robot:
  time_constant: 0.1
  delay_steps: 1
  # Off unless set: motor.breakaway; delay, encoder_counts, max_wheel_speed, max_wheel_acceleration
task:
  steps: [] # rad/s, or rad for a position
  hold: null # s for each
  load: null # the command that it takes to carry it
controller:
  mode: speed # or position
  kp: null
  ki: null
  kd: 0.0
  kf: null # feedforward, per rad/s that is wanted
  ks: null # feedforward against the dead band
  filter_time: 0.0 # of the measured speed

tune:
  margins: {gain: 3.0, sensitivity: 1.65} # about those of the SIMC rule
