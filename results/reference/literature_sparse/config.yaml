# The sparse methods. docs/methods.md has the published figure.
name: literature_sparse
seed: 0
trials: 40

problem:
  n: 1000
  m: [60, 80, 100, 150, 200, 300, 400, 500, 700]
  sparsity: 10
  signal: real
  measurement: real_gaussian

methods: [sparta, htp, gamp]
