# @package _global_
system:
  _target_: wmrbatch.systems.haptic.Haptic

sim_time: 20.0
time_step: 0.005
substeps: 10
noise_scale: 1.0
start: [1.5707963267948966, 1.5707963267948966] # motor angles, rad
goal: [0.04, 0.0731] # the tip's target, m
path:
  type: step # or line, or circle
  time: 4.0 # of the line, or of one lap
  radius: 0.02
  waypoints: []
robot:
  l0: 0.08
  l1: 0.08
  l2: 0.12
  l3: 0.12
  l4: 0.08
  volts_per_torque: 91.35
  max_voltage: 9.5
  encoder_counts: 39000 # null for no quantisation
  delay_steps: 0
  # Assumed, not measured. `wmrbatch identify model=haptic` fits inertia and friction to a log.
  proximal_mass: 0.02
  distal_mass: 0.03
  handle_mass: 0.02
  rotor_inertia: 2.0e-5
  viscous_friction: 2.0e-4
  coulomb_friction: 0.008
  angle_noise: 5.0e-5
  torque_noise: 2.0e-4
controller:
  kp: 0.06
  ki: 0.04
  kd: 0.01
  derivative_filter: 0.0
  derivative_on_measurement: false
  anti_windup: false
  linkage: {l0: null, l1: null, l2: null, l3: null, l4: null} # a belief left null is the truth

# For tune.robust=false. Otherwise these follow from the problem, as `tune --cfg job` shows.
tune:
  objective: {settling_time: 1.0, overshoot: 0.2, itae: 4.0, effort: 0.1, jitter: 3.0}
  limits: {final_error: 1.0e-3}
  rollouts: 4
  space:
    controller:
      kp: [0.0, 1.0]
      ki: [0.0, 0.2]
      kd: [0.0, 0.05]
