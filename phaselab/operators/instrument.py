"""A whole A, as a user gives it: its measurements, and the parts beside it.

    camera      how fields become frames               camera.py
    optics      its parameters, given or fitted        parameters.py
    symmetry    what b cannot tell of x                symmetry.py
    guesses     where a search may start               guesses.py
    advice      what to say of an answer, in words     advice.py

Each part has a default that does nothing, which is all that a plain matrix needs.
"""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, abs2, as_numbers
from phaselab.operators import products
from phaselab.operators.advice import Advice
from phaselab.operators.algebra import MatrixLike
from phaselab.operators.base import Operator, as_linear
from phaselab.operators.camera import Camera
from phaselab.operators.guesses import Guesses
from phaselab.operators.parameters import Optics, Parameter
from phaselab.operators.sensing import Sensing
from phaselab.operators.symmetry import Symmetry

WELL_LIT = 0.5  # Of the typical light. With less, a pixel has over twice the typical error.


class Scene(NamedTuple):
    """What may be assumed of the objects that an instrument looks at."""

    flat_start_is_near: bool = False  # So `Guesses.starts` beats a random or a spectral start.
    object_is_smooth: bool = False  # So rough detail, or a vortex, is likelier an error.
    model_may_be_off: bool = False  # So a misfit is likelier the optics than a wrong x.
    counts_outcomes: bool = False  # So b is Poisson's, has no faults, and x is a state.
    rank_is_rough: bool = False  # So a misfit is further modes, and a fit must predict to be good.


IMAGING = Scene(flat_start_is_near=True, object_is_smooth=True, model_may_be_off=True)


class Apparatus(Sensing):
    """Measurements of either kind, with the parts beside them."""

    parameters: tuple[Parameter, ...] = ()  # Each is an attribute of the same name.
    free: frozenset[str] = frozenset()  # The parameters that are to be fitted.
    unknown: frozenset[str] = frozenset()  # The free parameters that have no first guess.
    scene = Scene()
    is_scan = False  # Whether each frame sees one patch of x; `as_scan` then gives its methods.
    pixel: Any = None  # The spacing of x in metres, if it is known.
    aperture: float | None = None  # If x is a pupil: the numerical aperture at its edge.
    blur: Array | None = None  # The camera's, as a width in its pixels, in an array of one entry.

    precision = 0.0  # The relative rounding of the arrays that it was made from, if it is known.
    was_scrambled = False  # Whether release 1.4.0 mixed up its entries.
    tally: products.Tally | None = None  # If set, its products count there, from any thread.

    @property
    def camera(self) -> Camera:
        return Camera(self, takes_frames=False)

    @property
    def optics(self) -> Optics:
        return Optics(self)

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry(self)

    @property
    def guesses(self) -> Guesses:
        return Guesses(self)

    @property
    def advice(self) -> Advice:
        return Advice(self)

    @abstractmethod
    def intensities(self, x: Any) -> Array:
        """b for a caller's x, in the shape in which it is measured."""

    def arrays(self) -> dict[str, Array]:
        """What defines it, by the names under which `phaselab solve` reads it."""
        return self.optics.values()

    def implies_real(self, raw_b: Array) -> bool:
        """Whether this b leaves no room for an imaginary part of x."""
        return False

    def for_data(self, b: Any) -> "Apparatus":
        """The form of this A that takes a caller's b."""
        return self

    def exposures(self, raw_b: Array) -> Array | None:
        """How long each value was counted for, if b itself tells. 0 is not at all."""
        return None

    def is_one_to_one(self, used: Array) -> bool | None:
        """Whether these of its values tell all of X, if it has a quick way to know."""
        return None

    def matrix_of(self, x: Array) -> Array:
        """The matrix that x stands for: U U*, or H G*."""
        H, G = self.symmetry.of_factors.sides(factors.as_modes(x, self.n))
        return H.T @ G.conj()

    def as_data(self, values: Array) -> Array:
        """b, from any other form in which this A takes it."""
        return values

    def as_given(self) -> Any:
        """A copy of A in the form that a user's own function is given."""
        return copy.deepcopy(self)

    def diagonal(self) -> Array | None:
        """The light that reaches each unknown, if that is known."""
        return None

    @cached_property
    def lit(self) -> Array:
        """True for the unknowns that an instrument's light reaches. In a matrix, all must be."""
        light = self.diagonal()
        if light is None or not light.any():
            return np.ones(self.n, bool)
        return light > 1e-24 * light.max()

    @cached_property
    def lighting(self) -> Array:
        """How much each pixel counts in an error: 1 where it is well lit, and 0 in the dark."""
        light = self.diagonal()
        if light is None or not light.any():
            return np.ones(self.n)
        return np.minimum(light * light.sum() / (WELL_LIT * light @ light), 1) ** 2


class Instrument(Operator, Apparatus, MatrixLike):
    """A subclass needs `forward` and `adjoint`, and overrides the parts that it has."""

    def __init_subclass__(cls, has_own_products: bool = True) -> None:
        for name in {"forward", "adjoint"} & vars(cls).keys() if has_own_products else ():
            setattr(cls, name, products.counted(vars(cls)[name]))

    def intensities(self, x: Any) -> Array:
        """|A x|^2, in the shape in which it is measured. One more axis of x counts the modes of a
        mixed state, whose intensities add.
        """
        signal = as_numbers(x, "x")
        if signal.shape[:-1] == self.signal_shape:
            return np.sum([self.intensities(mode) for mode in np.moveaxis(signal, -1, 0)], axis=0)
        if signal.shape != self.signal_shape:
            raise InputError(f"x has shape {signal.shape}, but A needs {self.signal_shape}")
        return self.camera.seen(abs2(self.forward(signal.ravel()))).reshape(self.data_shape)

    def gradients(self, x: Array, slope: Array) -> dict[str, Array]:
        """Of Re <slope, A x>: in "x", and in each parameter that is `free`.

        The default takes differences, at two products for each number of a parameter.
        """
        found = {name: self.optics.difference(name, x, slope) for name in self.free - {"blur"}}
        return found | {"x": self.adjoint_in_place(slope)}


class Bare(Instrument, has_own_products=False):
    """A map that was derived from an instrument, with the default of each part beside it."""

    def __init__(self, A: Operator) -> None:
        super().__init__(A.signal_shape, A.data_shape)
        self.A = A
        self.cost = A.cost
        self.frames = A.frames
        self.is_real = A.is_real

    def forward(self, x: Array) -> Array:
        return self.A.forward(x)

    def adjoint(self, z: Array) -> Array:
        return self.A.adjoint(z)

    def diagonal(self) -> Array | None:
        return self.A.diagonal()

    def row_norms(self) -> Array:
        return self.A.norms


def as_instrument(A: Sensing) -> Apparatus:
    return A if isinstance(A, Apparatus) else Bare(as_linear(A))
