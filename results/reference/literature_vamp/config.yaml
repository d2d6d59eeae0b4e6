# For large n, message passing recovers x from m = 1.128n if A and x are real, and from m = 2.027n
# if they are complex.
name: literature_vamp
seed: 0
trials: 20

problem:
  - {n: 256, oversampling: [1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4], signal: real, measurement: real_gaussian}
  - {n: 256, oversampling: [1.95, 2, 2.05, 2.1, 2.15, 2.2, 2.3]}

methods:
  - {method: vamp, starts: 1, max_iterations: 2000}
