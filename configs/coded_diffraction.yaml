# Random phase masks and an FFT, on a line and on an image. A is never formed as a matrix.
name: coded_diffraction
seed: 0
trials: 10

problem:
  measurement: coded_diffraction
  shape: [256, 32x32]       # a 1D signal and a 2D one
  masks: [2, 3, 4, 5, 6]    # m = masks times n

methods:
  - auto
  - vamp
  - fienup
  - amplitude_flow
  - wirtinger_flow
  - gerchberg_saxton
