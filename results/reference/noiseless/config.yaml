# Figure 1 of Yin and Xin (arXiv:1406.6761): exact recovery from noiseless measurements.
name: noiseless             # the run's folder under results/
seed: 0
trials: 100                 # for each m; all methods see the same instances

problem:
  n: 32
  m: {start: 60, stop: 150, step: 3}    # stop included
  signal: complex           # real and imaginary parts of x, and of A, have variance 1
  measurement: gaussian

# A trial succeeds if its relative MSE is below 1e-6. The DCA stops when X changes by less than
# tol, or after max_steps steps.
#
# The default interior-point method solves each convex subproblem. For the paper's own solver, add
# `solver: admm`; its defaults are the paper's eps_rel: 1e-5, eps_abs: 1e-7, inner_iterations: 5000.
methods:
  - {method: phaselift, lam: 1e-4}
  - {method: logdet, lam: 1e-4, epsilon: 2, tol: 1e-2, max_steps: 10}
  - {method: phaseliftoff, lam: 1e-4, tol: 1e-2, max_steps: 10}
