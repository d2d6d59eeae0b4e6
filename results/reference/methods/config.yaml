# The methods for dense rank-one problems, on the same noiseless instances.
# `phaselab methods` lists their options.
name: methods
seed: 0
trials: 50

problem:
  n: 32
  m: [60, 63, 66, 69, 72, 75, 81, 87, 96, 108, 120, 135, 150]

methods:
  - auto
  - rrr
  - vamp
  - fienup
  - raar
  - {method: phaseliftoff, label: "PhaseLiftOff, chosen lambda"}
  - {method: phaseliftoff, lam: 1e-4, label: "PhaseLiftOff, as in the paper"}
  - {method: logdet, lam: 1e-4, epsilon: 2}
  - {method: phaselift, lam: 1e-4}
  - phaselift_feasibility
  - phasecut
  - phasemax
  - phaselamp
  - {method: amplitude_flow, variant: [plain, truncated, reweighted]}
  - {method: wirtinger_flow, variant: [plain, truncated, reweighted]}
  - gerchberg_saxton
  - kaczmarz
