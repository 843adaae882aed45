model: diffdrive # diffdrive, mecanum, motor or haptic
problem: null # YAML files with your guesses; or give them here, as in robot.wheel_radius=0.042
out: null # the run's folder; by default a new one under outputs/
report: true
log:
  files: null # a file, folder or pattern such as 'runs/*.csv', or a list; each file is one run
  # A header is read by itself. Otherwise list the columns in order, with _ for one to skip, as in
  # [t,x,y,theta,ticks_r,ticks_l], or pair names with headers, as in '{t:stamp,theta:psi}'.
  #   diffdrive: t x y theta; ticks_r ticks_l or wheel_r wheel_l; wheel_cmd_r wheel_cmd_l, pwm_r
  #              pwm_l or voltage_r voltage_l. Either the wheels or the commands may be missing
  #   mecanum:   t x y theta, ticks_fl ticks_fr ticks_bl ticks_br or wheel_fl ... (front/back,
  #              left/right; this list sets the wheel order); or timed runs: command drive_time
  #              turn_time, or command duration distance angle
  #   motor:     t command, speed or ticks
  #   haptic:    t q1 q2, torque1 torque2 or voltage1 voltage2
  columns: null
  flip: [] # names whose sign is reversed, as in [ticks_fr,ticks_br]; rolling forward must count up
  ticks_per_turn: null # of the wheel; 1 for a log in turns
  decimal: null # point or comma, for a file that does not show it
  units: # of columns whose header states none
    time: null # s, ms, us or ns
    position: null # m, cm or mm
    angle: null # rad or deg
    speed: null # rad/s, deg/s, rpm or rps
    ticks: null # per_sample or cumulative
    torque: null # Nm or mNm
    voltage: null # V or mV
motor: # guesses
  gain: 1.0 # rad/s per unit of command
  dead_band: 0.0 # in units of the command
  max_command: null # what the driver takes; by default the largest in the log
