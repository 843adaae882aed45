# @package _global_
system:
  _target_: wmrbatch.systems.haptic_wall.HapticWall

sim_time: 3.0
time_step: 0.005
substeps: 10
noise_scale: 1.0
start: [2.1816615649929116, 0.9599310885968813] # motor angles, rad: the tip is at (0.04, 0.149)
wall:
  point: [0.04, 0.13]
  angle: 1.5707963267948966 # of the normal, which points into free space
hand:
  depth: 0.01
  time: 0.5
  # Assumed, not measured: a light fingertip grip.
  mass: 0.05
  stiffness: 100.0
  damping: 1.0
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
  stiffness: 300.0
  damping: 1.0
  derivative_filter: 0.0
  linkage: {l0: null, l1: null, l2: null, l3: null, l4: null} # a belief left null is the truth

# The stiffest wall that stays quiet.
tune:
  objective: {held_penetration: 1000.0, effort: 0.01, jitter: 0.2}
  limits: {chatter: 1.0e-3}
  rollouts: 32
  space:
    controller:
      stiffness: {low: 10.0, high: 20000.0, log: true}
      damping: {low: 0.1, high: 100.0, log: true}
