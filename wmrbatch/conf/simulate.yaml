defaults:
  - run
  - _self_
  - system: diffdrive
