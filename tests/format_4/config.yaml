name: run
trials: 2
tuning_trials: 1
trace: true
metrics: [matrix_error]
problem:
  - {n: 4, m: 32, signal_rank: 2, condition: 3, photons: 500, dark_counts: 1}
  - {n: 4, m: 24, measurement: bilinear}
methods:
  - {method: phaseliftoff, label: "=$a_$, größer", penalty: ky_fan}
  - {method: scaled_gd, max_iterations: 3, step: {tune: [0.1, 0.3]}}
