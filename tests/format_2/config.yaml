name: run
trials: 2
problem:
  - {n: 4, m: [24, 32], photons: 500, read_noise: 2.5, outliers: 0.05, missing: 0.05}
  - {n: 4, m: 24, saturated: 0.1, background: 0.2, sparsity: 3}
  - {shape: 2x3, measurement: propagation, planes: 4, distance: 0.5mm, support: 0.7}
methods:
  - {method: phaseliftoff, loss: l1, label: "=$a_$, größer"}
  - {method: auto, noise: poisson}
