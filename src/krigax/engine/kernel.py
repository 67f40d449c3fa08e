"""A model as the functions that covariances are assembled from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Float

from krigax.base.typing import Array, Scalar
from krigax.engine.setting import Setting
from krigax.geometry.anisotropy import Vector
from krigax.models.fault import Fault, faults_in, without_faults
from krigax.models.joint import Coregionalization, by_variables
from krigax.models.model import Covariance, Variables

# The signature of `Covariance._between`.
Kernel = Callable[[Vector, Variables, Variables, Scalar], Array]


class Modulated(NamedTuple):
    """The covariance factor(a) factor(b) kernel(a - b), which depends on the two places."""

    factor: Callable[[Setting, Vector], Array]
    kernel: Kernel


@dataclass(frozen=True)
class ModulatedSum:
    """A kernel of the lag, plus modulated terms. Called on a lag, it gives the former alone."""

    stationary: Kernel
    terms: Sequence[Modulated]

    def __call__(self, lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        return self.stationary(lag, first, second, nugget)


def modulated_terms(kernel: Kernel) -> Sequence[Modulated]:
    """Return the terms that must be added to what the kernel gives for a lag."""
    return kernel.terms if isinstance(kernel, ModulatedSum) else ()


def model_kernel(model: Covariance) -> Kernel:
    """Return the kernel of a model, with a modulated term for each of its faults."""
    if not faults_in(model):
        return model._between
    if isinstance(model, Coregionalization):
        members = zip(model.structures, model.matrices, strict=True)
        terms = [fault_term(fault, matrix) for member, matrix in members for fault in faults_in(member)]
    else:
        terms = [fault_term(fault) for fault in faults_in(model)]
    return ModulatedSum(without_faults(model)._between, terms)


def fault_term(fault: Fault, matrix: Float[Array, "v v"] | None = None) -> Modulated:
    """Return a fault's covariance; among several variables, times their `matrix` of sills."""

    def factor(setting: Setting, position: Vector) -> Array:
        on_sphere = setting.geographic or setting.sphere_lag == "chord"
        return fault._factor(position, None if on_sphere else setting.origin)

    def kernel(lag: Vector, first: Variables, second: Variables, nugget: Scalar) -> Array:
        if matrix is None:
            return fault._envelope(lag)
        sills = by_variables(lambda a, b: (matrix[a, b] + matrix[b, a]) / 2, len(matrix), first, second)
        return sills * fault._envelope(lag)

    return Modulated(factor, kernel)
