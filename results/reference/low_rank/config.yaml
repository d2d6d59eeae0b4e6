# The paper's penalty beyond phase retrieval: a mixed state, quadratic equations, and blind
# deconvolution. Each is b_i = tr(A_i X) for an X of low rank.
name: low_rank
seed: 2
trials: 40

problem:
  - {n: 16, signal_rank: 3, m: [84, 88, 92, 96, 100, 104, 112, 120, 132, 144, 160]}
  - {n: 10, measurement: hermitian, m: [18, 20, 22, 24, 26, 28, 32, 36, 40]}
  - {n: 20, measurement: bilinear, m: [36, 40, 44, 48, 52, 60, 68, 76, 84, 96]}

# At rank one the two penalties are nearly the same method.
methods:
  - {method: phaseliftoff, penalty: ky_fan, label: "PhaseLiftOff, Ky Fan's penalty"}
  - {method: phaseliftoff, penalty: frobenius, label: "PhaseLiftOff, the paper's penalty"}
  - logdet
  - phaselift
  - auto
