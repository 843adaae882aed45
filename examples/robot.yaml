# What an owner knows of the 40 kg robot in robot_logs/, and the path that it is to drive.
time_step: 0.02
robot: {wheel_radius: 0.1, base_diameter: 0.5, max_wheel_speed: 20.0}
goal: [4.0, 3.0, 1.57]
planner: {type: route, waypoints: [[4.0, 0.0]], max_speed: 1.0}
