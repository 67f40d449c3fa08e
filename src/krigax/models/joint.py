"""Joint models of several variables, for cokriging."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from krigax.base.arrays import added, concrete, parameter, safe_sqrt, violated
from krigax.base.checks import as_floats
from krigax.base.typing import Array, ArrayLike, Scalar, ScalarLike
from krigax.geometry.anisotropy import Vector
from krigax.models.fault import faults_in
from krigax.models.model import Covariance, Model, Variables


def by_variables(
    entry: Callable[[int, int], Array], count: int, first: Variables, second: Variables
) -> Array:
    """Return `entry(a, b)` for each pair of variables.

    It uses `where`, which vectorises, as indexing does not.
    """

    def choose(variable: Variables, option: Callable[[int], Array]) -> Array:
        chosen = option(0)
        for index in range(1, 1 if variable is None else count):
            chosen = jnp.where(variable == index, option(index), chosen)
        return chosen

    return choose(first, lambda a: choose(second, lambda b: entry(a, b)))


class Coregionalization(Covariance):
    """The linear model of coregionalization: a sum of structures, each times a matrix of sills.

    Each structure's own sill multiplies its matrix, so give it a sill of 1. Every matrix must be symmetric
    and positive semi-definite.

    Examples
    --------
    >>> from krigax import Nugget, Spherical
    >>> joint = Coregionalization([(Nugget(1), [[1, 0], [0, 2]]), (Spherical(1, 30), [[4, 3], [3, 9]])])
    >>> float(joint.variogram(50)[0, 1])
    3.0
    """

    structures: tuple[Model, ...]
    matrices: tuple[Float[Array, "v v"], ...]

    def __init__(self, terms: Sequence[tuple[Model, ArrayLike]]) -> None:
        terms = list(terms)
        if not terms or not all(
            isinstance(term, Sequence) and len(term) == 2 and isinstance(term[0], Model) for term in terms
        ):
            raise ValueError("Coregionalization takes a list of (structure, matrix) pairs")
        self.structures = tuple(structure for structure, _ in terms)
        self.matrices = tuple(as_floats("a coregionalization matrix", matrix).copy() for _, matrix in terms)
        self._check()

    def variogram(
        self, h: ArrayLike | float, *, azimuth: ScalarLike | None = None, dip: ScalarLike = 0
    ) -> Float[Array, "... v v"]:
        """Return the direct and cross semivariances at distances `h`, of shape (..., k, k)."""
        return added(
            structure.variogram(h, azimuth=azimuth, dip=dip)[..., None, None] * matrix
            for structure, matrix in zip(self.structures, self.matrices, strict=True)
        )

    @property
    def _orders(self) -> tuple[int, ...]:
        return max(structure._orders for structure in self.structures) * len(self.matrices[0])

    def _is_smooth(self, variable: int) -> bool:
        return all(structure._is_smooth(0) for structure in self.structures)

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        def sills(matrix: Float[Array, "v v"]) -> Array:
            return by_variables(lambda a, b: (matrix[a, b] + matrix[b, a]) / 2, len(matrix), first, second)

        return added(
            sills(matrix) * structure._between(lag, None, None, nugget)
            for structure, matrix in zip(self.structures, self.matrices, strict=True)
        )

    def _check(self, ndim: int | None = None) -> None:
        shape = self.matrices[0].shape
        for structure, matrix in zip(self.structures, self.matrices, strict=True):
            structure._check(ndim)
            if matrix.ndim != 2 or matrix.shape != shape or shape[0] != shape[1] or not matrix.size:
                raise ValueError(
                    f"the matrix of {structure} has shape {matrix.shape}; all must be square and of one size"
                )
            if (sills := concrete(matrix)) is not None:
                _check_sills(structure, sills)

    def __repr__(self) -> str:
        terms = [
            (s, m if concrete(m) is None else m.tolist())
            for s, m in zip(self.structures, self.matrices, strict=True)
        ]
        return f"Coregionalization({terms})"

    def __str__(self) -> str:
        terms = [
            f"{part} * {_as_text(matrix)}"
            for structure, matrix in zip(self.structures, self.matrices, strict=True)
            for part in structure.structures
        ]
        return " + ".join(terms).replace("\n", "")


def _as_text(matrix: Float[Array, "v v"]) -> str:
    return np.array2string(np.asarray(matrix), separator=", ", formatter={"float_kind": "{:.6g}".format})


def _check_sills(structure: Model, matrix: np.ndarray) -> None:
    if not np.isfinite(matrix).all():
        raise ValueError(f"the matrix of {structure} must be finite")
    # Judged as correlations, so that the variables' units do not matter.
    spread = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.maximum(np.outer(spread, spread), 1e-150)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-9):
        raise ValueError(f"the matrix of {structure} must be symmetric")
    if np.linalg.eigvalsh(scaled).min() < -1e-9:
        raise ValueError(
            f"the matrix of {structure} is not positive semi-definite: no sill may be negative, and no "
            "cross sill larger in size than the geometric mean of its two direct sills"
        )


class Correlated(Covariance):
    """Two variables with their own models and the cross-covariance correlation √(C_a(h) C_b(h)).

    This is not positive definite for every correlation and pair of ranges; `cokrige` checks it on the data.
    """

    model_a: Model
    model_b: Model
    correlation: Float[Array, ""]

    def __init__(self, model_a: Model, model_b: Model, correlation: ScalarLike) -> None:
        self.model_a, self.model_b = model_a, model_b
        self.correlation = parameter("correlation", correlation)
        self._check()

    @property
    def _orders(self) -> tuple[int, ...]:
        return (-1, -1)

    def _is_smooth(self, variable: int) -> bool:
        return self.model_a._is_smooth(0) and self.model_b._is_smooth(0)

    def _between(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        direct = [model._between(lag, None, None, nugget) for model in (self.model_a, self.model_b)]
        cross = self.correlation * safe_sqrt(direct[0]) * safe_sqrt(direct[1])
        return by_variables(lambda a, b: direct[a] if a == b else cross, 2, first, second)

    def _check(self, ndim: int | None = None) -> None:
        for model in (self.model_a, self.model_b):
            if not isinstance(model, Model) or model._orders != (-1,):
                raise ValueError(f"Correlated needs two models with a sill, and {model} has none")
            if faults_in(model):
                raise ValueError("Correlated does not take a Fault: use a Coregionalization")
            model._check(ndim)
        if violated(self.correlation**2 <= 1):
            raise ValueError(f"correlation must lie between -1 and 1, not {self.correlation}")

    def __str__(self) -> str:
        return f"correlated({self.model_a}, {self.model_b}, correlation={self.correlation:.6g})"

    def __repr__(self) -> str:
        return f"Correlated({self.model_a!r}, {self.model_b!r}, correlation={self.correlation})"
