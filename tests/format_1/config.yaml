name: run
trials: 3
problem: {n: 4, m: [8, 12], snr_db: [null, 20.5]}
methods:
  - {method: phaseliftoff, lam: 1e-4, label: "=$a_$, größer"}
  - {method: auto, label: _hidden}
