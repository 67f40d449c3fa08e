"""Cross-validation over a list of ranges and drifts."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Unpack

import equinox as eqx
import numpy as np
from scipy.stats import rankdata

from krigax.base.arrays import refuse_traced
from krigax.base.checks import as_floats
from krigax.base.messages import Message, Option
from krigax.base.typing import ArrayLike, Drift, ScalarLike
from krigax.methods.validate import ValidationKeywords, cross_validate
from krigax.models.fault import Fault, without_faults
from krigax.models.model import Model, Structure
from krigax.results.sweep import Sweep
from krigax.validation.held_out import Folds


class SweepKeywords(ValidationKeywords, total=False):
    """The options that `sweep` takes as keywords."""

    folds: Folds
    seed: int
    progress: bool | None


def sweep(
    coords: ArrayLike,
    values: ArrayLike,
    model: Model,
    ranges: ScalarLike | ArrayLike,
    drifts: int | Sequence[Drift] = (0, 1, 2),
    **options: Unpack[SweepKeywords],
) -> Sweep:
    """Cross-validate a model at each of several ranges, with each of several drifts.

    Parameters
    ----------
    coords, values : as for `krige`.
    model : gives all but the range. Nested ranges keep their proportions, and the longest is swept.
    ranges : the ranges to try: practical ranges for `Exponential` and `Gaussian`, scales for `Matern`.
    drifts : the drifts to try, each as `drift=` of `krige`.
    **options : those of `cross_validate`.

    Examples
    --------
    >>> from krigax import Spherical
    >>> table = sweep(range(6), [0, 1, 2, 2, 1, 0], Spherical(1, 1), [1, 4], drifts=[0])
    >>> table.mean_square.shape, table.best().range
    ((2, 1), 4.0)
    """
    message = "a sweep is a discrete choice: under jit, vmap or grad, use cross_validate"
    refuse_traced(message, coords, values, model, ranges)
    if "drift" in options:
        raise ValueError(
            Message("sweep takes drifts=, a list of the drifts to try, and no ", Option("drift"))
        )
    ranges, drifts = _check_ranges(ranges), _check_drifts(drifts)
    models = tuple(_with_range(model, length) for length in ranges)
    options_by_drift: list[SweepKeywords] = [{**options, "drift": drift} for drift in drifts]
    residuals = np.array(
        [
            [
                cross_validate(coords, values, candidate, **keywords).residual.ravel()
                for keywords in options_by_drift
            ]
            for candidate in models
        ]
    )
    # Every entry is judged on the same data.
    residuals = residuals[..., ~np.isnan(residuals).any(axis=(0, 1))]
    if not residuals.size:
        raise ValueError(
            Message(
                "no datum has an estimate at every range and drift: widen the search in ", Option("neighbors")
            )
        )
    tenth, quarter, three_quarters, nine_tenths = np.percentile(residuals, [10, 25, 75, 90], axis=2)
    return Sweep(
        ranges=ranges,
        drifts=drifts,
        mean_square=(residuals**2).mean(axis=2),
        mean_absolute=abs(residuals).mean(axis=2),
        interquartile=three_quarters - quarter,
        interdecile=nine_tenths - tenth,
        mean_rank=rankdata(abs(residuals), axis=0).mean(axis=2),
        _models=models,
    )


def _check_ranges(given: ScalarLike | ArrayLike) -> np.ndarray:
    ranges = np.array(as_floats("ranges", given), ndmin=1)
    if ranges.ndim != 1 or not ranges.size or not ((ranges > 0) & np.isfinite(ranges)).all():
        raise ValueError("ranges must be a list of one or more positive numbers")
    return ranges


def _check_drifts(drifts: int | Sequence[Drift]) -> tuple[Drift, ...]:
    drifts = tuple(drifts) if np.iterable(drifts) and not isinstance(drifts, str) else (drifts,)
    if not drifts:
        raise ValueError("drifts must list at least one drift, such as (0, 1, 2)")
    return drifts


def _with_range(model: Model, new_range: float) -> Model:
    """Return the model with all its ranges scaled so that the longest is `new_range`."""
    structures = model.structures if isinstance(model, Model) else ()
    if any(part._axes for part in structures):
        raise ValueError(f"{model} treats the axes apart, and so has no one range to vary: use fit")
    longest = max(map(_range_of, without_faults(structures)), default=0)
    if not longest:
        raise ValueError(
            f"model must be of one variable and have a range, such as kx.Spherical(1, 1): {model}"
        )
    first, *rest = (_stretched(structure, longest, new_range) for structure in structures)
    return sum(rest, first)


def _range_of(structure: Structure) -> float:
    """Return the structure's range or scale, or 0 if it has neither."""
    return float(getattr(structure, "range", 0) or structure.parameters.get("scale", 0))


def _stretched(structure: Structure, old: float, new: float) -> Model:
    """Return the structure with its range or scale multiplied by `new / old`. A fault stays as it is."""
    if isinstance(structure, Fault):
        return structure
    for name in structure.parameters.keys() & {"range", "scale"}:
        return eqx.tree_at(attrgetter(name), structure, replace_fn=lambda length: length / old * new)
    return structure
