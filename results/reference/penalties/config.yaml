# The built-in penalties of `dca` in the setting of Figure 1: the paper's lam, tol and max_steps.
# Each parameter is tuned at each m, on problems that no reported trial has.
#   phaselab sweep penalties && phaselab table results/penalties --thresholds
name: penalties
seed: 3
trials: 40
tuning_trials: 8
problem:
  n: 32
  m: [66, 72, 78, 84, 92, 100, 112, 124, 138]
methods:
  - {method: dca, penalty: frobenius, lam: 1e-4, label: "the paper's"}
  - {method: dca, penalty: frobenius, lam: 1e-4, label: "the paper's, any alpha",
     alpha: {tune: [0.8, 1, 1.2, 1.5]}}
  - {method: dca, penalty: ky_fan, lam: 1e-4, label: Ky Fan}
  - {method: dca, penalty: ratio, lam: 1e-4, label: ratio}
  - {method: dca, penalty: logdet, lam: 1e-4, label: log-det, epsilon: {tune: [0.5, 2, 8, 32]}}
  - {method: dca, penalty: schatten, lam: 1e-4, label: Schatten, p: {tune: [0.2, 0.5, 0.8]}}
  - {method: dca, penalty: transformed_l1, lam: 1e-4, label: transformed L1,
     a: {tune: [3, 10, 30, 100]}}
  - {method: dca, penalty: trace, lam: 1e-4, label: trace}
