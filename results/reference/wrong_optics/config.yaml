# How much error in the optics does each method survive, with and without a fit of the optics?
name: wrong_optics
seed: 0
trials: 5

problem:
  - &scan {measurement: ptychography, shape: 32x32, probe: 16, overlap: 0.75, x: smooth, photons: 1000,
           probe_error: [0, 0.1, 0.3, 1]}               # radians
  - {<<: *scan, probe_error: null, position_error: [0, 0.1, 0.3, 0.6]}   # pixels
  - {measurement: propagation, shape: 32x32, planes: 5, distance: 2mm, x: smooth, photons: 1000,
     distance_error: [0, 0.03, 0.1, 0.2]}               # a share of each distance

methods:
  - {method: auto, budget: 0.1, fit: [null, all]}
  - {method: gerchberg_saxton, max_iterations: 300, fit: [null, all]}
