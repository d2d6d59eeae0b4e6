# The grid of the paper's Figure 2, with lambda chosen for you. Only the last method is told
# anything of the noise.
name: lambda_free
seed: 0
trials: 50

problem:
  n: 32
  m: 128
  snr_db: 5:10:55
  signal_power: unit

methods:
  - auto
  - {method: phaseliftoff, refine: true, label: "PhaseLiftOff, chosen lambda, refined"}
  - {method: phaseliftoff, label: "PhaseLiftOff, chosen lambda"}
  - {method: phaseliftoff, lam_mu: 0.2, label: "PhaseLiftOff, 0.2 mu"}
