"""Solvers for the convex problem that every lifted method repeats:

    minimise  1/2 ||A(X) - b||^2 + lam <W, X>   over X >= 0.

Each is a callable from W to a Solution, and starts where its last call ended.
"""
