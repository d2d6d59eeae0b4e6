# Figures 1 and 2 with and without the factor step. "The fit alone" is that step's local fit from
# a spectral start, so the gap between the two is what the DCA adds.
#   phaselab sweep factor_step && phaselab plot results/factor_step
name: factor_step
seed: 3
trials: 100
problem:
  - {n: 32, m: {start: 60, stop: 108, step: 6}}
  - {n: 32, m: 128, snr_db: [5, 15, 25, 35, 45, 55]}
# A method with lam_mu runs only on the noisy problems, since mu is 0 without noise.
methods:
  - {method: phaseliftoff, lam: 1e-4, label: "the paper's DCA"}
  - {method: phaseliftoff, lam: 1e-4, factor_step: true, label: factor step}
  - {method: start_only, start: optimal, factor_step: true, label: the fit alone}
  - {method: phaseliftoff, lam_mu: [0.2, 50], label: "the paper's DCA"}
  - {method: phaseliftoff, lam_mu: [0.2, 50, 5000], factor_step: true, label: factor step}
