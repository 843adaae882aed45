model: diffdrive # diffdrive, mecanum, motor or haptic
problem: null # YAML files with your guesses; or give them here, as in robot.wheel_radius=0.042
out: null # the run's folder; by default a new one under outputs/
report: true
log:
  # A file, folder or pattern such as 'runs/*.csv', or a list: tables, serial captures, ROS bags,
  # motion capture, SysId logs, xlsx or .mat. Files with different sensors make one run together.
  files: null
  # A header is read by itself. Otherwise list the columns in order, with _ for one to skip, as in
  # [t,x,y,theta,ticks_r,ticks_l], or pair names with headers, as in '{t:stamp,theta:psi}'.
  #   diffdrive: t x y theta; ticks_r ticks_l or wheel_r wheel_l; wheel_cmd_r wheel_cmd_l, pwm_r
  #              pwm_l, voltage_r voltage_l or v_cmd omega_cmd. Either the wheels or the commands
  #              may be missing, and z qx qy qz qw may stand for theta
  #   mecanum:   t x y theta, ticks_fl ticks_fr ticks_bl ticks_br or wheel_fl ... (front/back,
  #              left/right; this list sets the wheel order); or timed runs: command drive_time
  #              turn_time, or command duration distance angle
  #   motor:     t command, speed or ticks
  #   haptic:    t q1 q2, torque1 torque2 or voltage1 voltage2
  columns: null
  flip: [] # names whose sign is reversed, as in [ticks_fr,ticks_br]; rolling forward must count up
  ticks_per_turn: null # of the wheel; 1 for a log in turns
  wheel_radius: null # that speeds in m/s were worked out with; by default robot.wheel_radius
  period: null # s between the rows of a log without a clock
  command: null # the constant command of a log without that column
  topics: [] # to choose among a bag's topics or an export's bodies, as in [/amcl_pose]
  decimal: null # point or comma, for a file that does not show it
  units: # of columns whose header states none
    time: null # s, ms, us or ns
    position: null # m, cm or mm
    angle: null # rad, deg or counts
    speed: null # rad/s, deg/s, rpm, rps, counts/s, m/s, cm/s or mm/s
    ticks: null # per_sample or cumulative; rad or deg for a wheel's angle
    torque: null # Nm or mNm
    voltage: null # V or mV
motor: # guesses
  gain: 1.0 # rad/s per unit of command
  dead_band: 0.0 # in units of the command
  max_command: null # what the driver takes; by default the largest in the log
