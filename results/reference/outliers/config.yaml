# A share of b is replaced by draws uniform on (0, 10 mean(b)). No method is told which.
name: outliers
seed: 0
trials: 20

problem:
  n: 32
  m: [96, 128, 192, 256]
  outliers: [0, 0.03, 0.1, 0.2]

methods:
  - auto
  - {method: phaseliftoff, loss: l1, label: "PhaseLiftOff, l1"}
  - {method: phaselift, loss: l1, label: "PhaseLift, l1"}
  - {method: wirtinger_flow, variant: truncated, label: "truncated Wirtinger flow"}
