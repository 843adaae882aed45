run: null # the folder of a tune run, or of a simulate run without a grid
# yaml (a complete problem file; for diffdrive, in wmr-simulator's format), json or c (a header).
format: null # one or a list; by default all three
out: null # a folder, or a file such as src/gains.h; by default the run's own folder
prefix: WMRBATCH # of the header's macros
