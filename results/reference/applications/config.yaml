# Tomography from some of the Pauli bases, and completion of a table from some of its entries.
#   phaselab sweep applications && phaselab plot results/applications
#   phaselab plot results/applications --where measurement=pauli --y fidelity
name: applications
seed: 5
trials: 20
metrics: [fidelity]

problem:
  - {measurement: pauli, qubits: 3, signal_rank: 2, shots: 1000, bases: [4, 6, 8, 12, 18, 27]}
  - {measurement: completion, shape: 12x12, signal_rank: 2, m: [52, 60, 68, 76, 84, 96, 108, 120, 132]}

methods:
  - auto
  - {method: dca, penalty: ky_fan, label: Ky Fan}
  - {method: dca, penalty: ky_fan, factor_step: true, label: "Ky Fan, factor step"}
  - phaselift
  - scaled_gd
