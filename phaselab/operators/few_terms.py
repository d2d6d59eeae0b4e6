"""The lifted map in which each A_i is a real combination of a few terms a a*."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted, symmetric
from phaselab.operators.rank_one import RankOne


class FewTerms(Lifted):
    """X -> S diag(T X T*), for a sparse S and a row of T for each term.

    Newton's system is S (P o conj Q) S', with the two Gram matrices of intensities.
    """

    def __init__(self, terms: Array, combinations: csr_array, real: bool) -> None:
        super().__init__(combinations.shape[0], terms.shape[1], real)
        self.terms = RankOne(terms, real)
        self.S = combinations
        self._transposed = csr_array(combinations.T)

    def __call__(self, X: Array) -> Array:
        return self.S @ self.terms(X)

    def adjoint(self, y: Array) -> Array:
        return self.terms.adjoint(self._transposed @ y)

    def schur(self, F: Array, G: Array) -> Array:
        half = self.S @ symmetric(self.terms.schur(F, G))
        return self.S @ np.ascontiguousarray(half.T)

    @cached_property
    def sizes(self) -> Array:
        return abs(self.S) @ self.terms.sizes
