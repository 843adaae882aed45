# The benchmark's problem: the figures of the example in wmr-simulator's README (IMRCLab).
# Its path asks for 126 rad/s from wheels limited to 40.
sim_time: 5.0
time_step: 0.01
environment: {min: [-5, -5], max: [5, 5]}
start: [0.0, 0.0, 0.0]
goal: [2.0, 1.0, 1.57]
planner: {waypoints: [[0.5, 0.0, -1.57], [1.0, 0.5, 1.57]], time: 4.0}
controller: {kx: 5.0, ky: 5.0, ktheta: 3.0, kp_r: 0.4, kp_l: 0.4, ki_r: 0.2, ki_l: 0.2}
robot:
  {wheel_radius: 0.016, base_diameter: 0.089, max_wheel_speed: 40.0, time_constant: 0.05,
   slip_r: 0.4, slip_l: 0.5}
estimator:
  {type: kf, wheel_radius: 0.015, base_diameter: 0.09, noise_pos: 0.0001, noise_angle: 0.07,
   enc_angle_noise: 0.01, proc_pos_std: 0.7, proc_theta_std: 0.7}
