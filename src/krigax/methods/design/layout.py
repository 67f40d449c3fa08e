"""A design problem, checked, with every site that could be measured in one table."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from krigax.base.arrays import namespace, refuse_traced
from krigax.base.checks import as_floats, check_coords
from krigax.base.notices import KrigaxWarning
from krigax.base.typing import Array, ArrayLike
from krigax.engine.observations import Sites
from krigax.geometry.conditions import displacing
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Boundary, FixedHead, Line
from krigax.geometry.neighbors.host import Probe
from krigax.methods.design.criteria import flaws_of
from krigax.methods.predict import estimate
from krigax.models.model import Covariance
from krigax.problem import neighborhoods
from krigax.problem.matching import matched_variables
from krigax.problem.options import Options
from krigax.problem.pose import pose
from krigax.problem.request import Request, plain_positions
from krigax.problem.samples import Variable, cleaned_variable, is_variable_list
from krigax.problem.targets import check_targets
from krigax.results.kriging import KrigingResult
from krigax.runtime.job import Job


@dataclass(frozen=True)
class Layout:
    job: Job  # its first pool holds the existing sites and the candidates
    variables: tuple[Variable, ...]  # the first has the existing sites only
    model: Covariance
    options: Options
    candidates: np.ndarray
    targets: np.ndarray  # (t, d)
    target_shape: tuple[int, ...]
    fixed: np.ndarray  # rows of the existing sites
    free: np.ndarray  # rows that may be chosen, ascending
    candidate_of: np.ndarray  # for each free row, its first place among the candidates

    @property
    def existing(self) -> np.ndarray:
        return np.asarray(self.variables[0].coords)

    @property
    def probe(self) -> Probe:
        return self.job.placement.probe(self.targets)

    @property
    def target_sites(self) -> Sites:
        return self.job.sites(self.probe)

    def indices(self, design: np.ndarray) -> np.ndarray:
        """A design as ascending places among the candidates."""
        return np.sort(self.candidate_of[np.searchsorted(self.free, design)])

    def job_for(self, size: int) -> Job:
        """The job with the searches that `krige` would use once `size` sites are added."""
        job = self.job
        sizes = [size + len(self.fixed), *(pool.size for pool in job.pools[1:])]
        screened = job.pools[0].screens is not None
        searches, is_global = neighborhoods.searches_for(
            self.variables, sizes, job.placement, screened, False
        )
        pools = tuple(replace(pool, search=own) for pool, own in zip(job.pools, searches, strict=True))
        return replace(job, pools=pools, is_global=is_global)

    def krige(self, coords: Array) -> KrigingResult:
        """Kriging from these sites and the existing ones. Its variance does not depend on the values."""
        coords = namespace(coords).concatenate([self.existing, coords])
        primary = replace(self.variables[0], coords=coords, values=np.zeros(len(coords)))
        return estimate(
            Request.of([primary, *self.variables[1:]], self.model, self.options, self.targets), False
        )

    def full_error(self, coords: np.ndarray) -> np.ndarray | None:
        """The standard errors of another design, to compare with; None if a flaw would flatter them."""
        with warnings.catch_warnings(action="ignore", category=KrigaxWarning):
            result = self.krige(coords)
        return None if flaws_of(result.variance, result.status).any() else np.sqrt(result.variance)


def lay_out(
    primary: Variable,
    existing: ArrayLike | None,
    helpers: Sequence[Variable],
    targets: Grid | ArrayLike,
    model: Covariance,
    options: Options,
) -> Layout:
    """`primary` holds the candidates, with the drift and the search."""
    _check_model(model, helpers, [primary, existing, targets])
    variables, options, others = plain_positions([primary, *helpers], options, existing, targets)
    (primary, *helpers), (measured, places) = matched_variables(variables, options, *others)
    if places is None or isinstance(measured, Grid):
        raise ValueError("targets must be a Grid or positions, and existing must be positions")
    candidates = _check_sites("candidates", primary.coords, options.geographic)
    existing = _check_existing(measured, candidates, options.geographic)
    options = replace(options, boundaries=[_at_zero(line) for line in options.lines])
    usable = np.flatnonzero(~_on_fixed_heads(candidates, options))
    sites, site_of = np.unique(np.concatenate([existing, candidates[usable]]), axis=0, return_inverse=True)
    variables = [replace(primary, coords=sites, values=np.zeros(len(sites))), *map(_without_values, helpers)]
    # The searches depend on the size of the design, so `job_for` sets them.
    problem = pose([replace(variable, neighbors=1) for variable in variables], model, options)
    where = check_targets(problem, places, None, None)
    rows = problem.primary.row_of[site_of.ravel()]
    fixed = np.unique(rows[: len(existing)])
    offered, first = np.unique(rows[len(existing) :], return_index=True)
    is_free = ~np.isin(offered, fixed)
    cleaned = map(cleaned_variable, variables[1:], problem.samples[1:])
    return Layout(
        job=problem.job,
        variables=(replace(primary, coords=problem.primary.coords[fixed]), *cleaned),
        model=problem.job.kriging.model,
        options=options,
        candidates=candidates,
        targets=np.asarray(where.coords(np.arange(where.size))),
        target_shape=where.shape,
        fixed=fixed,
        free=offered[is_free],
        candidate_of=usable[first[is_free]],
    )


def _at_zero(line: Boundary) -> Boundary:
    """The sites get the value 0, which a line's own heads would seem to contradict."""
    return replace(line, head=np.zeros(())) if isinstance(line, FixedHead) else line


def _on_fixed_heads(candidates: np.ndarray, options: Options) -> np.ndarray:
    """A site there would only displace the line's own point."""
    lines = [line for line in options.lines if isinstance(line, Line)]
    if candidates.shape[1] != 2 or not any(isinstance(line, FixedHead) for line in lines):
        return np.zeros(len(candidates), dtype=bool)
    on = displacing(lines, candidates, options.geographic)
    if on.all():
        raise ValueError("every candidate lies on a fixed-head line, where the head is known: add others")
    return on


def _check_model(
    model: Covariance, helpers: Sequence[Variable], others: Sequence[Variable | Grid | ArrayLike | None]
) -> None:
    if not isinstance(helpers, list | tuple) or (helpers and not is_variable_list(helpers)):
        raise ValueError(
            "helpers must be a list of krigax.Variable(coords, None), one for each other variable"
        )
    if not isinstance(model, Covariance):
        raise ValueError(
            "model must be a given covariance model, such as kx.Spherical(1, 100) or a fit's .model, as a "
            f"design has no values to identify one from; got {type(model).__name__}"
        )
    if len(model._orders) != len(helpers) + 1 and (helpers or model._default_drift(0) == 0):
        raise ValueError(
            f"the model describes {len(model._orders)} variable(s), but helpers has {len(helpers)}: "
            "it needs one Variable for each variable of a joint model but the first"
        )
    refuse_traced(
        "a design is a discrete choice: call design_sampling outside jit, vmap and grad",
        model,
        helpers,
        others,
    )


def _check_sites(name: str, sites: ArrayLike, geographic: bool) -> np.ndarray:
    if not as_floats(name, sites).size:
        raise ValueError(f"{name} is empty: give the coordinates of at least one site")
    return np.asarray(check_coords(sites, name, geographic))


def _check_existing(existing: ArrayLike | None, candidates: np.ndarray, geographic: bool) -> np.ndarray:
    if existing is None or not as_floats("existing", existing).size:
        return candidates[:0]
    existing = np.asarray(check_coords(existing, "existing", geographic))
    if existing.shape[1] != candidates.shape[1]:
        raise ValueError(
            f"existing is {existing.shape[1]}-D, but candidates is {candidates.shape[1]}-D: "
            "both are coordinates, with one row a site"
        )
    return existing


def _without_values(helper: Variable) -> Variable:
    """Only the gaps in a helper's values matter."""
    count = len(_check_sites("a helper's coords", helper.coords, False))
    if helper.values is None:
        return replace(helper, values=np.zeros(count))
    values = np.atleast_1d(as_floats("a helper's values", helper.values))
    return replace(
        helper, values=np.where(np.isnan(values).any(axis=tuple(range(1, values.ndim))), np.nan, 0)
    )
