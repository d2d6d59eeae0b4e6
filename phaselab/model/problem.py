"""What a solver is told: the operator, the raw b, the detector and the prior. Never x itself.

It holds a `Sensing`, and a flat x is the factor U of X = U U*, with any number of modes. Phase
retrieval is the case of one mode under a linear A.

`instrument` acts on every pixel of x, and `sensing` on those that are solved for; `expand` and
`contract` go between the two. A method is given `determined()`, and may ask for these other views
of the same x:

    restricted(keep)   fewer unknowns; the rest are zero
    equilibrated       rows of equal norm, which searches need; it reweights the noise
    bright             without the values that the camera hardly saw; for statistics
    part(index)        some of the signals of a stack

dense.py makes a matrix of a problem, and excerpts.py takes some frames of a scan.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from phaselab.errors import InputError
from phaselab.model.detector import Detector
from phaselab.model.noise import NoiseKind
from phaselab.model.photons import few_photons
from phaselab.model.prior import Prior
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, Signal, abs2, as_numbers, dot, shaped, to_single
from phaselab.operators.base import Operator, as_linear
from phaselab.operators.instrument import Apparatus, Instrument, Scene, as_instrument
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Sensing
from phaselab.operators.svd import SVD

EXACT = 1e-10  # A relative misfit that only an exact solution reaches, in double precision.
MANY_VALUES = 2**18  # So many give any statistic to 1 %.
COARSE_MISFIT = 1e-2  # Single precision gives a larger misfit with digits to spare.
DIM_GAIN = 0.03  # Of the mean gain. The photon noise of such a value is over five times the usual.
SCARCE = 0.25  # With fewer spare values than this for each unknown, many wrong signals fit.
_OF_RAW_B = ("_corrected", "used", "amplitudes", "counts")


class Embedding(NamedTuple):
    """Where the unknowns of a problem lie among the pixels of its instrument."""

    instrument: Apparatus
    kept: Array  # True at each of them.


def are_too_few(values: float, unknowns: float) -> bool:
    """Whether so many measurements are too few to single out so many real unknowns."""
    return values < (1 + SCARCE) * unknowns


@dataclass(frozen=True)
class Problem:
    """Find a flat x, within the prior, whose measurements are b.

    `raw_b` may be a stack, with a row for each of many signals.
    """

    sensing: Sensing
    raw_b: Array
    prior: Prior = field(default_factory=Prior)
    detector: Detector = field(default_factory=Detector)
    row_weights: float | Array = 1.0  # The squares of the factors by which the rows were scaled.
    whole: Embedding | None = None  # None if A is the whole instrument.
    tol: float = EXACT  # A relative misfit that is good enough.
    share: float = 1.0  # Of the values that x is fitted to, those that this problem holds.
    copies: int = 0  # The values that are known to follow from the others, noise and all.

    @property
    def A(self) -> Operator:
        """The `sensing`, for code that needs a linear map."""
        return as_linear(self.sensing)

    @property
    def is_low_rank(self) -> bool:
        """Whether it is any problem but phase retrieval."""
        return self.prior.rank > 1 or self.prior.finds_rank or not self.sensing.has_fields

    def is_factor(self, x: Array) -> bool:
        """Whether x is anything but the one vector of phase retrieval."""
        return x.shape[-1] != self.sensing.n or self.is_low_rank

    def with_rank(self, rank: int) -> "Problem":
        """For an answer whose rank was found, or chosen by an option of a user's function."""
        if not self.prior.finds_rank and (self.is_low_rank or rank == 1):
            return self
        return replace(self, prior=replace(self.prior, signal_rank=rank, x0=None))

    # The signal.

    @property
    def signal(self) -> Signal:
        return self.prior.signal

    @property
    def real(self) -> bool:
        """Whether x is real."""
        return self.prior.real

    @property
    def real_fields(self) -> bool:
        """Whether A x is real, so that only signs are lost."""
        return self.real and self.sensing.is_real

    @cached_property
    def instrument(self) -> Apparatus:
        """The operator on all the pixels, with the parts beside it."""
        return self.whole.instrument if self.whole else as_instrument(self.sensing)

    @property
    def scene(self) -> Scene:
        return self.instrument.scene

    @property
    def whole_A(self) -> Instrument:
        """The `instrument`, for code that needs a linear map."""
        return cast(Instrument, self.instrument)

    @property
    def is_blurred(self) -> bool:
        return self.instrument.blur is not None

    def expand(self, x: Array) -> Array:
        """x among all the pixels of the instrument."""
        if self.whole is None:
            return x
        kept = np.repeat(self.whole.kept, x.shape[-1] // self.sensing.n)
        full = np.zeros((*x.shape[:-1], len(kept)), x.dtype)
        full[..., kept] = x
        return full

    def contract(self, full: Array) -> Array:
        """The inverse of `expand`."""
        if self.whole is None:
            return full
        return full[..., np.repeat(self.whole.kept, full.shape[-1] // self.instrument.n)]

    def modes(self, x: Array) -> Array:
        """A row for each mode of x, real or complex as the signal is."""
        V = factors.as_modes(x, self.sensing.n)
        return factors.real_modes(V) if self.real else V.astype(complex, copy=False)

    def oriented(self, x: Array) -> Array:
        """Of the signals with the same b, the one that is most nearly of this kind."""
        return factors.as_flat(self.modes(x)) if self.is_factor(x) else self.prior.oriented(x)

    def admissible(self, x: Array) -> Array:
        """x made a signal of this kind, in the form in which it is returned."""
        if self.is_factor(x):
            return self.instrument.symmetry.of_factors.framed(self.oriented(x))
        return self.prior.admissible(x)

    def shaped(self, x: Array) -> Array:
        """A flat x of all the pixels, as a user has it."""
        shape = self.instrument.signal_shape
        is_one_vector = self.prior.rank == 1 and x.size == self.instrument.n
        return x.reshape(shape if is_one_vector else (*shape, -1))

    @property
    def svd(self) -> SVD:
        return self.A.svd(self.real)

    @property
    def basis(self) -> SVD:
        return self.A.basis(self.real)

    @cached_property
    def lifted(self) -> Lifted:
        return self.sensing.lifted(self.real)

    @cached_property
    def column_norms(self) -> Array:
        """Relative to the greatest, and never zero."""
        norms = self.sensing.column_norms()
        return np.maximum(norms / norms.max(), 1e-8)

    # The data.

    @cached_property
    def _corrected(self) -> tuple[Array, Array | None]:
        b, bounded = self.detector.corrected(self.raw_b)
        if np.any(self.row_weights != 1):
            b = b * self.row_weights
        return b, bounded

    @property
    def b(self) -> Array:
        """|A x|^2 as measured, after any background and gains; 0 where it was not."""
        return self._corrected[0]

    @property
    def bounded(self) -> Array | None:
        """True where b is only a lower bound, if anywhere: saturated, or 0 for left out."""
        return self._corrected[1]

    @cached_property
    def used(self) -> Array:
        """True where b is a measurement. A zero that every admissible x gives is none."""
        used = np.broadcast_to(True, self.b.shape) if self.bounded is None else ~self.bounded
        silent = self.sensing.silent_rows(self.real)
        return used if silent is None else used & ~(silent & (self.raw_b == 0))

    @cached_property
    def amplitudes(self) -> Array:
        """|A x| as measured; or b itself, if it has signs."""
        return self.sensing.amplitudes(self.b)

    @property
    def response(self) -> float | Array:
        """The camera's gain at each value."""
        return self.detector.response(self.sensing.m)

    @property
    def photon(self) -> float | Array:
        """What one photon adds to each value of b, if there are few; and otherwise 0."""
        photons = self.detector.photons
        return photons.size * self.row_weights / self.response if photons else 0.0

    @property
    def noise_kind(self) -> NoiseKind:
        """What is known of it. A b with signs counts no photons."""
        return self.detector.kind if self.sensing.has_fields else "gaussian"

    @property
    def is_ideal_count(self) -> bool:
        """Whether b is Poisson's and has no fault, so that x is the one of greatest likelihood."""
        is_plain = not self.detector.free and self.detector.kind != "gaussian"
        return self.scene.counts_outcomes and is_plain

    def with_photons(self) -> "Problem":
        """The problem with the scale of its counts, if one signal's raw b holds few photons."""
        if self.raw_b.ndim > 1 or self.noise_kind == "gaussian" or self.is_ideal_count:
            return self
        measured = self.raw_b if self.bounded is None else np.where(self.used, self.raw_b, np.nan)
        photons = few_photons(measured, self.detector.background)
        return self.with_detector(photons=photons) if photons else self

    # Counting measurements against unknowns.

    @cached_property
    def counts(self) -> Array:
        """The number of measurements of each signal, as a column."""
        if not any(self.used.strides):  # One True stands for all.
            return np.full((*self.b.shape[:-1], 1), self.sensing.m)
        return np.count_nonzero(self.used, -1, keepdims=True)

    def parameter_count(self, x: Array | None = None) -> int:
        """How many real numbers are fitted: of x, less its phase, the optics and the camera.

        A given x counts by its own modes and, where the search chooses them, its nonzero entries.
        """
        entries = min(self.sensing.n, self.prior.sparsity or self.sensing.n)
        if x is not None and self.prior.selective:
            entries = max(int(np.count_nonzero(x)), 1)
        rank = self.prior.rank if x is None else max(x.shape[-1] // self.sensing.n, 1)
        rank = min(rank, self.sensing.largest_rank)
        of_signal = factors.parameter_count(entries, rank, self.real, self.sensing.is_two_sided)
        of_camera = self.detector.parameter_count(self.sensing.frames)
        of_optics = self.instrument.optics.parameter_count()
        return round(self.share * (of_signal + of_optics)) + of_camera

    def residual_freedom(self, x: Array | None = None) -> int:
        """The degrees of freedom of the residual: the measurements, less those of the fit."""
        return int(self.counts.min()) - self.copies - self.parameter_count(x)

    def has_too_few_values(self, x: Array | None = None) -> bool:
        return are_too_few(self.counts.min(), self.parameter_count(x))

    def jacobian_cost(self, x: Array) -> int:
        """The multiplications in J' J at x, or in its factorisation if those are more."""
        unknowns = x.shape[-1] * (1 if self.real else 2)
        return max(self.sensing.m, unknowns) * unknowns**2

    # The same x with other things fitted beside it.

    def with_detector(self, **changes: Any) -> Self:
        changed = replace(self, detector=replace(self.detector, **changes))
        of_b = [key for key in changes if key != "noise"]
        if all(changes[key] is getattr(self.detector, key) for key in of_b):
            self._pass_on_b(changed)
        return changed

    def with_instrument(self, A: Apparatus) -> "Problem":
        """The same unknowns, under another instrument."""
        if self.whole is None:
            changed = replace(self, sensing=A)
        else:
            kept = self.whole.kept
            changed = replace(self, sensing=A.restricted(kept), whole=Embedding(A, kept))
        self._pass_on_b(changed)
        return changed

    def _pass_on_b(self, other: "Problem") -> None:
        """Spare a problem that has the same b the work on it."""
        cached = vars(self)
        vars(other).update({name: cached[name] for name in _OF_RAW_B if name in cached})

    # Views.

    def determined(self) -> "Problem":
        """The problem of the entries that lie in the support, and that some light reaches."""
        lit = as_instrument(self.sensing).lit
        keep = lit if self.prior.support is None else self.prior.support & lit
        if not keep.any():
            raise InputError("no light reaches the support; it must overlap what A measures")
        return self.restricted(keep)

    def restricted(self, keep: Array) -> "Problem":
        """The problem of the entries where `keep` is true, with the others zero."""
        prior = self.prior.restricted(keep)
        if keep.all():
            return self if self.prior.support is None else replace(self, prior=prior)
        whole = Embedding(self.instrument, self.expand(keep))
        return replace(self, sensing=self.sensing.restricted(keep), prior=prior, whole=whole)

    @property
    def equilibrated(self) -> "Problem":
        """The same x, from rows of equal norm. This reweights any noise, and a blur forbids it."""
        return self if self.sensing.row_scaling is None or self.is_blurred else self._equilibrated

    @cached_property
    def _equilibrated(self) -> "Problem":
        factors = np.asarray(self.sensing.row_scaling)
        row_weights = self.row_weights * factors**2
        return replace(self, sensing=self.sensing.row_scaled, row_weights=row_weights)

    @property
    def bright(self) -> "Problem":
        """Without the values that got so little light that, once corrected, they are all noise."""
        return self._without_the_dim or self

    @cached_property
    def _without_the_dim(self) -> "Problem | None":
        response = self.response
        valid = np.bool_(True) if self.detector.valid is None else self.detector.valid
        dim = valid & (response < DIM_GAIN * np.mean(response))
        return self.with_detector(valid=valid & ~dim) if dim.any() else None

    def part(self, index: int | Array) -> "Problem":
        """The problem of one signal of a stack, or of some."""
        return replace(self, raw_b=self.raw_b[index], detector=self.detector.part(index))

    # Misfits.

    def predicted(self, x: Array) -> Array:
        """What x predicts of b, under any blur."""
        if self.is_factor(x):
            return self.sensing.values(factors.as_modes(x, self.sensing.n))
        return self.instrument.camera.seen(abs2(self.A.forward(x)))

    def censored_residual(self, fitted: Array, measured: Array) -> Array:
        """fitted - measured, or 0 where that keeps a lower bound."""
        r = fitted - measured
        return r if self.bounded is None else r * self.binds(fitted, measured)

    def binds(self, fitted: Array, measured: Array) -> Array:
        """True where a value counts. A missing one is at least 0 only if it is an intensity."""
        return self.used | (fitted < measured) if self.sensing.has_fields else self.used

    def residuals(self, intensities: Array) -> Array:
        """The relative misfit ||intensities - b|| / ||b|| of each signal."""
        r = self.censored_residual(intensities, self.b)
        size = dot(self.b, self.b)
        return np.sqrt(dot(r, r) / np.where(size > 0, size, 1))[..., 0]

    def residual(self, x: Array) -> float:
        """The relative misfit || |A x|^2 - b || / ||b||, over the values that are used."""
        is_large_image = self.sensing.m > MANY_VALUES and self.scene.object_is_smooth
        if is_large_image and not self.is_factor(x):
            z = self.whole_A.in_single.forward(to_single(self.expand(x)))
            misfit = float(self.residuals(self.instrument.camera.seen(abs2(z))))
            if COARSE_MISFIT < misfit < np.inf:
                return misfit
        return float(self.residuals(self.predicted(x)))

    def is_exact(self, intensities: Array, tolerance: float = 0) -> Array:
        """Whether each signal reproduces b, in its weak rows as well as its strong ones."""
        tolerance = max(tolerance, self.tol)
        close = self.residuals(intensities) <= tolerance
        if self.equilibrated is self or not close.any():
            return close
        even = intensities * np.asarray(self.sensing.row_scaling) ** 2
        return close & (self.equilibrated.residuals(even) <= tolerance)


def as_raw_b(A: Apparatus, b: Any) -> Array:
    """A caller's b as a flat vector, with NaN where it was not measured."""
    values = A.as_data(as_numbers(b, "b", gaps=True))
    if np.iscomplexobj(values) and np.any(values.imag[np.isfinite(values)]):
        raise InputError("b is complex; pass the intensities abs(A @ x)**2, which are real")
    is_vector = values.size == max(values.shape, default=1)
    if len(A.data_shape) == 1 and not is_vector:
        raise InputError(f"b must be a vector, not of shape {values.shape}; see solve_many")
    if is_vector and values.size != A.m:
        message = f"A has {A.m} rows but b has {values.size} values, and they must match"
        if values.size == A.n and A.has_fields:
            message += "; for the paper's n x m layout pass A.conj().T"
        raise InputError(message)
    return np.ascontiguousarray(shaped(values.real, A.data_shape, "b"))
