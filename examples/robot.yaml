# What an owner knows of the 1 kg robot in robot_logs/, and the path that it is to drive.
time_step: 0.02
robot: {wheel_radius: 0.033, base_diameter: 0.16, max_wheel_speed: 8.0}
goal: [1.2, 0.8, 1.57]
planner: {type: route, waypoints: [[1.2, 0.0]]}
