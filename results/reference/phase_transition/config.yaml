# Success over n and m/n, drawn as a heat map for each method.
name: phase_transition
seed: 0
trials: 20

problem:
  n: [8, 16, 32, 48, 64]
  oversampling: 1.875:0.125:3     # m/n, as start:step:stop

methods:
  - auto
  - {method: phaseliftoff, lam: 1e-4}
