# How many measurements does it save to know that x has few nonzero entries?
name: sparse
seed: 0
trials: 20

problem:
  n: 48
  m: [12, 16, 24, 32, 48, 64, 96, 112]
  sparsity: [3, 8]

methods:
  - {method: auto, budget: 0.05}
  - gamp
  - htp
  - sparta
  - {method: auto, budget: 0.05, sparsity: null, label: "auto, not told"}
