# Figure 2 of Yin and Xin (arXiv:1406.6761): recovery from noisy measurements.
name: noisy
seed: 0
trials: 10

problem:
  n: 32
  m: 128                    # 4n
  snr_db: [5, 15, 25, 35, 45, 55]
  # The paper calls MATLAB's awgn(b, snr), which takes b to have power 1: the noise variance is
  # 10^(-snr/10). With `measured`, snr_db is the true ratio of the power of b to that of the noise.
  signal_power: unit

# lambda is lam_mu times mu, and mu is the operator norm times the norm of the trial's noise.
methods:
  - {method: phaseliftoff, lam_mu: [0.01, 0.2, 2.5, 50], tol: 1e-2, max_steps: 10}
