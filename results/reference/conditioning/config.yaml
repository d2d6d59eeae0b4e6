# Tong, Ma and Chi's claim (arXiv:2005.08898): plain descent on a factor slows with the condition
# number of X, and scaled descent does not.
#   phaselab sweep conditioning
#   phaselab table results/conditioning --reach 1e-12
name: conditioning
seed: 2
trials: 6
trace: true

problem:
  measurement: hermitian
  n: 30
  m: 900
  signal_rank: 3
  condition: [1, 5, 20]

methods:
  - {method: [factored_gd, scaled_gd], step: 0.3, max_iterations: 2500}
