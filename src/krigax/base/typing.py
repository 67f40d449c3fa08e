"""The types that the layers share.

Public calls take `ArrayLike` and convert it once. Behind them an array states its shape with jaxtyping:
`Float[Array, "n d"]` if it may be traced, `Float[np.ndarray, "n d"]` if it is always on the host.

Axes: n data, t targets, k neighbours, d dimensions, r fields, c covariates, p drift terms, v variables.
"""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array
    Scalar: TypeAlias = float | Array  # one number, which may be traced
else:

    def __getattr__(name: str) -> object:
        # On first use, so that reading a file does not pay for JAX.
        if name not in ("Array", "Scalar"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import jax

        return np.ndarray | jax.Array if name == "Array" else float | np.ndarray | jax.Array


class SupportsArray(Protocol):
    """An array of NumPy, JAX, pandas, xarray or Dask."""

    def __array__(self) -> np.ndarray: ...


# Nested by hand: a recursive alias would let a string in, as a sequence of itself.
_Cell: TypeAlias = float | datetime.date | datetime.timedelta | SupportsArray | None
ArrayLike: TypeAlias = SupportsArray | Sequence[_Cell | Sequence[_Cell | Sequence[_Cell]]]
ScalarLike: TypeAlias = float | SupportsArray
Column: TypeAlias = ArrayLike | Sequence[str | None]  # numbers, or the names of classes
Columns: TypeAlias = Column | Sequence[Sequence[float | str | None]] | Mapping[str, Column]

Tree = TypeVar("Tree")  # a pytree that comes back with the same structure
FilePath: TypeAlias = str | os.PathLike[str]
Json: TypeAlias = bool | int | float | str | Sequence["Json"] | Mapping[str, "Json"] | None

DTypeName: TypeAlias = Literal["float64", "float32"]
DTypeLike: TypeAlias = DTypeName | type[np.floating] | np.dtype[np.floating]
Drift: TypeAlias = int | Sequence[str | Sequence[int]]  # a degree, or monomials such as "xy" or (1, 1)
Bounds: TypeAlias = tuple[float | None, float | None]
