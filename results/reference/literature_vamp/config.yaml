# Message passing near its transitions. docs/methods.md has the published figures.
name: literature_vamp
seed: 0
trials: 20

problem:
  - {n: 256, oversampling: [1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4], signal: real, measurement: real_gaussian}
  - {n: 256, oversampling: [1.95, 2, 2.05, 2.1, 2.15, 2.2, 2.3]}

methods:
  - {method: vamp, starts: 1, max_iterations: 2000}
