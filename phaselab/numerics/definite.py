"""Whether a Hermitian matrix is positive definite, by LAPACK's Cholesky factorisation."""

from scipy.linalg import lapack

from phaselab.numerics.arrays import Array

_POTRF = {"f": lapack.spotrf, "d": lapack.dpotrf, "F": lapack.cpotrf, "D": lapack.zpotrf}


def cholesky(H: Array) -> Array | None:
    """The lower Cholesky factor of H, or None if H is not positive definite."""
    factor, info = _POTRF[H.dtype.char](H, lower=1)
    return None if info else factor


def is_definite(scratch: Array) -> bool:
    """Whether a Hermitian matrix is positive definite. It is overwritten."""
    _, info = _POTRF[scratch.dtype.char](scratch.T, lower=1, clean=0, overwrite_a=1)
    return not info
