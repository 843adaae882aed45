# Dead reckoning against the EKF as noise grows: a Hydra multirun of six jobs.
#   wmrbatch simulate --config-dir experiments --config-name dr_vs_ekf out=outputs/studies/estimators
defaults:
  - simulate
  - _self_

rollouts: 4096

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      estimator.type: dr,kf
      noise_scale: 0.5,1,2
