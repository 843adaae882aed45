run: null # the folder of a tune run, or of a simulate run without a grid
# The controller: firmware (C) or python. Its gains alone: json, c (a header of macros), or yaml
# (a complete problem file; for diffdrive, in wmr-simulator's format).
# The parameters of diff_drive_controller and Nav2: ros2, also from an identify run.
format: null # one or a list; by default all
out: null # a folder, or a file such as src/gains.h; by default the run's own folder
prefix: WMRBATCH # of the names in C
