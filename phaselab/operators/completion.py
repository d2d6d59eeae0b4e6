"""Matrix completion: the `Bilinear` whose B and C select the rows and columns of a table H G*."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, as_flags, as_sparse
from phaselab.operators.advice import Advice
from phaselab.operators.bilinear import Bilinear
from phaselab.operators.instrument import Scene
from phaselab.operators.lifted import Lifted
from phaselab.words import first_few

WHOLE_TABLE = 16  # Up to so many cells for each entry, to form them all is quicker than to gather.
CHUNK = 2**12  # Entries whose rows of H and G stay in the cache together.
MAX_LIFTED = 3000  # Values. With more, one Newton step of a lifted method takes seconds.


class Completion(Bilinear):
    """b is the entries of H G* where `seen` is true, row by row, and x is H above G.

    `seen` is a table of true and false, dense or sparse. b may also be the whole table, with NaN
    elsewhere. x is real if b is; a complex b counts as its real parts and then its imaginary ones.
    `names` are those of the rows and of the columns, for a verdict.

    >>> Completion([[True, False], [True, True]]).intensities([1, 2, 3, 4]).tolist()
    [3.0, 6.0, 8.0]
    """

    scene = Scene(rank_is_rough=True)
    parts = 1
    only_real = True

    def __init__(self, seen: Any, names: tuple[Sequence[str], Sequence[str]] = ((), ())) -> None:
        if np.ndim(seen) != 2:
            raise InputError(
                f"seen must be a table of true and false, not of shape {np.shape(seen)}"
            )
        flags = as_sparse(seen, "seen") if sparse.issparse(seen) else as_flags(seen, "seen")
        self.seen = sparse.csr_array(flags != 0)
        if not self.seen.nnz:
            raise InputError("no entry of the table is seen; give at least one")
        self.names = names
        self._i, self._j = self.seen.tocoo().coords
        height, width = self.seen.shape
        self._flat = self._i.astype(np.intp) * width + self._j
        super().__init__(_selection(self._i, height), _selection(self._j, width))

    def for_data(self, b: Any) -> "Completion":
        if self.parts == 2 or not (np.iscomplexobj(b) and np.any(np.nan_to_num(_dense(b)).imag)):
            return self
        twin = self.copied(parts=2, only_real=False)
        twin._set_sides(self._left, self._right, 2 * self.m)
        return twin

    def as_data(self, values: Array) -> Array:
        if values.shape == self.seen.shape:
            values = values.ravel()[self._flat]
        elif values.size not in (self.m, self.seen.nnz):
            raise InputError(
                f"b has shape {values.shape}; give the {self.seen.nnz} seen entries, or the table "
                f"of shape {self.seen.shape}"
            )
        return super().as_data(values)

    def _fields(self, V: Array) -> list[Array]:
        return self.sides(V)

    def _product(self, of_h: Array, of_g: Array) -> Array:
        if of_h.shape[1] * of_g.shape[1] <= WHOLE_TABLE * len(self._flat):
            return (of_h.T @ of_g.conj()).take(self._flat)
        H, G = np.ascontiguousarray(of_h.T), np.ascontiguousarray(of_g.T)
        chunks = (slice(k, k + CHUNK) for k in range(0, len(self._flat), CHUNK))
        entries = [np.vecdot(G.take(self._j[c], 0), H.take(self._i[c], 0)) for c in chunks]
        return np.concatenate(entries)

    def _pulled(self, w: Array, of_h: Array, of_g: Array) -> list[Array]:
        table = sparse.csr_array((w, self.seen.indices, self.seen.indptr), self.seen.shape)
        return [(table @ of_g.T).T, (table.T @ of_h.T.conj()).T.conj()]

    def lifted(self, real: bool) -> Lifted:
        if self.m > MAX_LIFTED:
            raise InputError(
                f"a lifted method takes a table of up to {MAX_LIFTED} values, and this has "
                f"{self.m}; use auto, or scaled_gd"
            )
        return super().lifted(real)

    def arrays(self) -> dict[str, Array]:
        return {"seen": self.seen.toarray()}

    @property
    def advice(self) -> Advice:
        return OfTable(self)


class OfTable(Advice):
    def lacks(self, used: Array, rank: int) -> Iterator[str]:
        A = self.A
        i, j = (index[used[: len(index)]] for index in (A._i, A._j))
        sides = zip(("rows", "columns"), (i, j), A.seen.shape, A.names, strict=True)
        for what, index, size, names in sides:
            few = np.flatnonzero(np.bincount(index, minlength=size) < rank)
            if len(few):
                listed = first_few(names[k] if names else str(k) for k in few)
                counted = "" if names else " (counted from 0)"
                yield f"{what} with too few entries to be filled at rank {rank}{counted}: {listed}"
        links = sparse.coo_array((np.ones(len(i)), (i, A.split + j)), (A.n, A.n))
        blocks = len(np.unique(connected_components(links.tocsr(), directed=False)[1][i]))
        if blocks > 1:
            yield f"the entries form {blocks} blocks that no row or column links"


def _selection(index: Array, size: int) -> sparse.csr_array:
    count = len(index)
    return sparse.csr_array((np.ones(count), index, np.arange(count + 1)), (count, size))


def _dense(b: Any) -> Array:
    return b.data if sparse.issparse(b) else np.asarray(b)
