# The flows with the starts and the steps of their papers. docs/methods.md has the published figures.
name: literature_flows
seed: 0
trials: 20

problem:
  n: 256
  oversampling: [1.6, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 5, 6]
  signal: real
  measurement: real_gaussian

methods:
  # Its paper's step is 0.2, on complex data. On these real ones half of that does better.
  - {method: wirtinger_flow, label: Wirtinger flow, start: spectral, step: [0.2, 0.1],
     max_iterations: 2500}
  - {method: wirtinger_flow, label: truncated Wirtinger flow, variant: truncated, start: truncated,
     step: 0.2, alpha_lb: 0.3, alpha_ub: 5, alpha_h: 5, max_iterations: 1000}
  - {method: amplitude_flow, label: truncated amplitude flow, variant: truncated, start: orthogonal,
     step: 0.6, gamma: 0.7, max_iterations: 1000}
  - {method: amplitude_flow, label: reweighted amplitude flow, variant: reweighted, start: weighted,
     step: 2, beta: 10, max_iterations: 2000}
