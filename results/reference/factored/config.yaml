# PhaseLiftOff on a factor of X, beside auto, on an image too large for the full X.
name: factored
seed: 0
trials: 10

problem:
  measurement: coded_diffraction
  shape: 40x40
  masks: [3, 4, 6]
  photons: [null, 1000]

methods:
  - auto
  - {method: phaseliftoff, rank: [2, 8]}
