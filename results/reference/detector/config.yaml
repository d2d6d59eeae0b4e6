# Noise of each kind, and then the faults of a camera. No method is told of either.
name: detector
seed: 0
trials: 40

problem:                    # a list: the union of these grids
  - &base {n: 32, m: [128, 192, 256], photons: 1000}
  - {<<: *base, photons: 30}
  - {<<: *base, photons: 300, read_noise: 10}
  - {<<: *base, photons: null, snr_db: 30, signal_power: measured}
  - {<<: *base, background: 0.3}
  - {<<: *base, outliers: 0.02, saturated: 0.02, missing: 0.05}

methods:
  - auto
  - amplitude_flow
  - {method: wirtinger_flow, label: "least squares on intensities"}
