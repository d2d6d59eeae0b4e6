# The flows and the projection methods at equal products with A, each with a tuned step.
#   phaselab sweep equal_cost
#   phaselab plot results/equal_cost --cost products --reach 1e-10
#   phaselab table results/equal_cost --within products=1000
# Every method has the same start and the same cap, and an iteration of each costs two products.
name: equal_cost
seed: 2
trials: 30
tuning_trials: 15
trace: true

problem:
  n: 64
  oversampling: [2.5, 3, 4, 6]

methods:
  # With tau0: 1 it takes its full step almost at once, which is quicker than its paper's ramp.
  - {method: wirtinger_flow, label: Wirtinger flow, start: optimal, max_iterations: 1500, tau0: 1,
     step: {tune: [0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5]}}
  - {method: wirtinger_flow, label: truncated Wirtinger flow, variant: truncated, start: optimal,
     max_iterations: 1500, step: {tune: [0.1, 0.15, 0.2, 0.3, 0.4, 0.6]}}
  - {method: amplitude_flow, label: truncated amplitude flow, variant: truncated, start: optimal,
     max_iterations: 1500, step: {tune: [0.4, 0.6, 0.8, 1, 1.3, 1.6]}}
  - {method: amplitude_flow, label: reweighted amplitude flow, variant: reweighted, start: optimal,
     max_iterations: 1500, step: {tune: [2, 3, 4, 6, 8, 12]}}
  - {method: gerchberg_saxton, start: optimal, max_iterations: 1500}
  - {method: fienup, start: optimal, max_iterations: 1500, beta: {tune: [0.3, 0.5, 0.7, 0.9, 1, 1.2, 1.5, 1.8]}}
  - {method: raar, start: optimal, max_iterations: 1500,
     beta: {tune: [0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1]}}
