# Random phase masks and an FFT, on a line and on an image. A is never formed as a matrix.
name: coded_diffraction
seed: 0
trials: 10

problem:
  measurement: coded_diffraction
  shape: [256, 64x64]       # a 1D signal and a 2D one
  masks: [2, 3, 4, 6]       # m = masks times n
  photons: [null, 1000]     # noiseless, and Poisson noise at 1000 photons a measurement

methods:
  - auto
  - vamp
  - fienup
  - amplitude_flow
  - wirtinger_flow
  - gerchberg_saxton
