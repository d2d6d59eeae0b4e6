"""Solvers for the convex problem that every lifted method repeats:

    minimise  1/2 ||A(X) - b||^2 + lam <W, X>   over X >= 0,

or, with the loss l1, the same with ||A(X) - b||_1 for its first term.

Each is a callable from any Hermitian W to a Solution, and starts where its last call ended.
"""
