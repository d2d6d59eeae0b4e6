# Section 4.4 of Yin and Xin: how many measurements does it save to know that x is real, or
# nonnegative? The paper has no figure for this. The settings are those of its Figure 1.
name: real_nonnegative
seed: 0
trials: 25

problem:
  n: 32
  m: 24:6:78                # start:step:stop
  signal: [real, nonnegative]
  measurement: gaussian     # A stays complex

methods:
  - {method: phaselift, lam: 1e-4}
  - {method: phaseliftoff, lam: 1e-4, tol: 1e-2, max_steps: 10}
