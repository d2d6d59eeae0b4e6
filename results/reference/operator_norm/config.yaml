# Table 1 of Yin and Xin (arXiv:1406.6761): the norm of X -> diag(A X A*) for Gaussian A.
name: operator_norm
kind: operator_norm         # nothing is solved, so there are no methods
seed: 0
trials: 10                  # samples of A for each n

problem:
  n: [32, 64, 128, 256, 512, 1024]
  oversampling: 4           # m = 4n
