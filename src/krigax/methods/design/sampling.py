"""Choosing where to measure."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from krigax.base.arrays import parameter, precision, whole_number
from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.typing import Array, ArrayLike, Drift
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Barriers, Boundaries
from krigax.geometry.search import Neighbors
from krigax.geometry.wells import Wells
from krigax.methods.design.criteria import POWERS
from krigax.methods.design.exchange import best_design, fewest_sites
from krigax.methods.design.layout import Layout, lay_out
from krigax.methods.design.refine import Within, refine_sites
from krigax.methods.design.result import SamplingDesign
from krigax.methods.design.starts import Starts
from krigax.models.model import Covariance
from krigax.problem.options import Options
from krigax.problem.samples import Variable
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb


@verb
def design_sampling(
    candidates: ArrayLike,
    targets: Grid | ArrayLike,
    model: Covariance,
    size: int | None = None,
    *,
    max_se: float | None = None,
    criterion: Literal["max", "mean"] = "max",
    existing: ArrayLike | None = None,
    helpers: Sequence[Variable] = (),
    drift: Drift | None = None,
    neighbors: Neighbors | None = None,
    boundaries: Boundaries | None = None,
    barriers: Barriers | None = None,
    wells: Wells | None = None,
    refine: bool = False,
    within: Within | None = None,
    seed: int = 0,
    geographic: bool = False,
    execution: Execution | None = None,
) -> SamplingDesign:
    """Choose the sites that give the least kriging error at the targets. No values are needed.

    Sites are exchanged for as long as that lowers the criterion: a local optimum, the same for one `seed`.

    Parameters
    ----------
    candidates : (n, d) positions to choose from. Repeats, and those at an existing site or a fixed head,
        are passed over.
    targets : a `Grid`, or (t, d) positions.
    model : a covariance model; with `helpers`, a joint model whose first variable is the one to measure.
    size : how many sites to add. The existing ones do not count toward it.
    max_se : instead of `size`, add the fewest sites that keep every target's standard error within this.
    criterion : minimise the "max" or the "mean" of the standard errors.
    existing : (k, d) positions that are measured in any case.
    helpers : the other variables of a joint model, with their sites, drift and search. Their values may be
        None; if given, only their gaps matter.
    drift, neighbors, boundaries, barriers, wells, geographic, execution : as for `krige`. Heads and
        discharges do not matter.
    refine : then move the sites by gradient, within the bounding box of the candidates.
    within : with `refine`, a function that is True at those of (m, d) positions to which a site may move.
    seed : for the starting designs.

    Examples
    --------
    >>> from krigax import Linear
    >>> plan = design_sampling(range(11), range(11), Linear(1), 1)
    >>> plan.sites, round(plan.max_se**2, 9)
    (array([5]), 10.0)
    """
    check_choice("criterion", criterion, tuple(POWERS))
    limit, power, seed = _check_goal(size, max_se), POWERS[criterion], whole_number("seed", seed, 0)
    if not isinstance(refine, bool | np.bool_):
        raise ValueError(f"refine must be True or False, not {refine!r}")
    if within is not None and not (refine and callable(within)):
        raise ValueError("within must be a function of positions, and needs refine=True")
    with precision("float64"), one_blas_thread():
        primary = Variable(candidates, (), drift=drift, neighbors=neighbors)
        options = Options(
            boundaries=boundaries, barriers=barriers, wells=wells, geographic=geographic, execution=execution
        )
        layout = lay_out(primary, existing, helpers, targets, model, options)
        starts = Starts(layout)
        if size is None:
            _check_reachable(layout, limit)
            found = fewest_sites(layout, starts, limit, power, seed)
        else:
            _check_size(layout, starts, size)
            found = best_design(layout, starts, size, power, seed)
        sites = layout.indices(found.design)
        _check_answered(found.errors.variance, f"the best {len(sites)} sites that were found")
        coords, moves = layout.candidates[sites], list[float]()
        if refine and len(sites):
            coords, moves = refine_sites(layout, coords, found.errors, power, limit, within)
        error = np.sqrt(layout.krige(coords).variance)
    return SamplingDesign(
        sites=sites,
        coords=coords,
        standard_error=error.reshape(layout.target_shape),
        history=np.array(found.history + moves),
        _layout=layout,
    )


def _check_goal(size: int | None, max_se: float | None) -> float:
    """Check that exactly one goal is given, and return the limit on the standard error, or infinity."""
    if (size is None) == (max_se is None):
        raise ValueError(
            Message(
                "give exactly one of ",
                Option("size"),
                ", the number of sites, and ",
                Option("max_se"),
                ", the error to stay within",
            )
        )
    if max_se is None:
        whole_number("size", size, 1)
        return np.inf
    if not parameter("max_se", max_se) > 0:
        raise ValueError(f"max_se must be positive, not {max_se}")
    return float(max_se)


def _check_size(layout: Layout, starts: Starts, size: int) -> None:
    if not len(layout.free):
        raise ValueError(
            "every candidate is an existing site: give as candidates the places not yet sampled, such as the "
            "nodes of a grid, or leave out existing= to choose among these"
        )
    if size > len(layout.free):
        note = " that are distinct and not at an existing site" * (len(layout.free) < len(layout.candidates))
        raise ValueError(
            Message(
                Option("size", size),
                f", but there are only {len(layout.free)} candidates{note}: lower it or add some",
            )
        )
    if size < starts.needed:
        raise ValueError(
            Message(
                Option("size", size),
                f", but the drift needs at least {starts.needed}: raise it, or lower ",
                Option("drift"),
            )
        )


def _check_reachable(layout: Layout, max_se: float) -> None:
    """Raise an error if even all the candidates together do not meet `max_se`."""
    variance = layout.krige(layout.candidates[layout.candidate_of]).variance
    _check_answered(variance, "all the candidates")
    least = np.sqrt(variance.max())
    if least > max_se:
        raise ValueError(
            Message(
                Option("max_se", max_se, "g"),
                f" cannot be reached: with all {len(layout.free)} candidates the greatest standard error is "
                f"{least:.6g}. Raise max_se, or add candidates nearer the targets",
            )
        )


def _check_answered(variance: Array, description: str) -> None:
    """Raise an error if any target has no estimate."""
    if np.isnan(variance).any():
        raise ValueError(
            Message(
                f"with {description}, {np.isnan(variance).sum():,} of {len(variance):,} targets get no "
                "estimate: widen the search in ",
                Option("neighbors"),
                ", or allow more sites",
            )
        )
