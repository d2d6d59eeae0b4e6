name: run
trials: 2
trace: true
problem:
  - {n: 4, m: [24, 32], photons: 500, x: smooth}
  - {shape: 3x3, measurement: propagation, planes: 4, distance: 0.5mm, distance_error: 0.1}
methods:
  - {method: phaseliftoff, label: "=$a_$, größer"}
  - {method: amplitude_flow, optimizer: gradient, start: spectral, max_iterations: 3}
