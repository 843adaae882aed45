# wmrbatch tune system=examples/motor_speed.yaml
_target_: motor_speed.MotorSpeed # motor_speed.py lies beside this file

sim_time: 2.0
time_step: 0.01
target: 100.0
speed_per_volt: 20.0
time_constant: 0.15
max_voltage: 12.0
load: 2.0
sensor_noise: 1.0
delay_steps: 1
controller:
  kp: 0.02
  ki: 0.1

tune:
  objective: {iae: 1.0, effort: 0.1, jitter: 10.0}
  space:
    controller:
      kp: [0.0, 1.0]
      ki: [0.0, 10.0]
