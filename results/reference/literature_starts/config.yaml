# How near is each start to x? Draw it with `phaselab plot results/literature_starts --y cosine`.
name: literature_starts
seed: 0
trials: 20
metrics: [cosine]

problem:
  n: 256
  oversampling: [1.25, 1.5, 2, 3, 4, 6, 8]

methods:
  - {method: start_only, start: [spectral, truncated, orthogonal, weighted, optimal, reciprocal]}
