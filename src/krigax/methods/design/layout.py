"""A design problem, checked, with every site that could be measured in one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from krigax.base.arrays import namespace, refuse_traced
from krigax.base.checks import as_floats, check_coords
from krigax.base.notices import collected_notices
from krigax.base.typing import Array, ArrayLike
from krigax.conditioning.prediction import predict
from krigax.conditioning.site import Site
from krigax.engine.observations import Sites
from krigax.geometry.conditions import displacing
from krigax.geometry.grid import Grid
from krigax.geometry.lines import Boundary, FixedHead, Line
from krigax.geometry.neighbors.host import Probe
from krigax.methods.design.criteria import flaws_of
from krigax.models.model import Covariance
from krigax.problem.automatic import as_covariance
from krigax.problem.choice import choose, without_patches
from krigax.problem.job import Job
from krigax.problem.matching import matched_variables
from krigax.problem.options import Options
from krigax.problem.pose import pose
from krigax.problem.request import Request, plain_positions
from krigax.problem.samples import Variable, cleaned_variable, is_variable_list
from krigax.problem.targets import check_targets
from krigax.results.kriging import KrigingResult


@dataclass(frozen=True)
class Layout:
    """A checked design problem. A design is an array of rows of its job's table of sites."""

    job: Job  # its first pool holds the existing sites and the candidates
    variables: tuple[Variable, ...]  # the first has the existing sites only
    model: Covariance
    options: Options
    candidates: np.ndarray
    targets: np.ndarray  # (t, d)
    target_shape: tuple[int, ...]
    fixed: np.ndarray  # rows of the existing sites
    free: np.ndarray  # rows that may be chosen, ascending
    candidate_of: np.ndarray  # for each free row, its first index among the candidates

    @property
    def existing(self) -> np.ndarray:
        """The coordinates of the sites that are measured in any case."""
        return np.asarray(self.variables[0].coords)

    @property
    def probe(self) -> Probe:
        """The targets, as the neighbour search takes them."""
        return self.job.placement.probe(self.targets)

    @property
    def target_sites(self) -> Sites:
        """The targets, as the engine takes them."""
        return self.job.sites(self.probe)

    def indices(self, design: np.ndarray) -> np.ndarray:
        """Return the indices of a design's sites among the candidates, ascending."""
        return np.sort(self.candidate_of[np.searchsorted(self.free, design)])

    def job_for(self, size: int) -> Job:
        """Return the job with the searches that `krige` would use once `size` sites are added."""
        job = self.job
        sizes = [size + len(self.fixed), *(pool.size for pool in job.pools[1:])]
        screened = job.pools[0].screens is not None
        choice = choose(
            [given.neighbors for given in self.variables], sizes, job.placement, screened, "given"
        )
        pools = tuple(
            replace(pool, search=search) for pool, search in zip(job.pools, choice.searches, strict=True)
        )
        return without_patches(replace(job, pools=pools, strategy=choice.strategy))

    def krige(self, coords: Array) -> KrigingResult:
        """Krige the targets from these sites and the existing ones. Only the variance has a meaning."""
        coords = namespace(coords).concatenate([self.existing, coords])
        primary = replace(self.variables[0], coords=coords, values=np.zeros(len(coords)))
        request = Request.of(
            [primary, *self.variables[1:]], self.model, self.options, self.targets, takes_times=False
        )
        return predict(Site.of(request), request.query, False)

    def full_error(self, coords: np.ndarray) -> np.ndarray | None:
        """Return the standard errors with these sites, or None if `flaws_of` finds any flaw."""
        with collected_notices():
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
    """Check a design problem and return its layout. `primary` holds the candidates, drift and search."""
    _check_model(model, helpers, [primary, existing, targets])
    primary, model = as_covariance(primary, model)
    variables, options, others = plain_positions([primary, *helpers], options, existing, targets)
    (primary, *helpers), (measured, places) = matched_variables(variables, options, *others)
    if places is None or isinstance(measured, Grid):
        raise ValueError("targets must be a Grid or positions, and existing must be positions")
    candidates = _check_sites("candidates", primary.coords, options.geographic)
    existing = _check_existing(measured, candidates, options.geographic)
    options = replace(options, boundaries=[_with_zero_head(line) for line in options.lines])
    usable = np.flatnonzero(~_on_fixed_heads(candidates, options))
    sites, site_of = np.unique(np.concatenate([existing, candidates[usable]]), axis=0, return_inverse=True)
    variables = [replace(primary, coords=sites, values=np.zeros(len(sites))), *map(_without_values, helpers)]
    # The searches depend on the size of the design, so `job_for` sets them.
    problem = pose([replace(variable, neighbors=1) for variable in variables], model, options)
    checked_targets = check_targets(problem, places, None, None)
    rows = problem.primary.row_of[site_of.ravel()]
    fixed = np.unique(rows[: len(existing)])
    candidate_rows, first = np.unique(rows[len(existing) :], return_index=True)
    is_free = ~np.isin(candidate_rows, fixed)
    cleaned = map(cleaned_variable, variables[1:], problem.samples[1:])
    return Layout(
        job=problem.job,
        variables=(replace(primary, coords=problem.primary.coords[fixed]), *cleaned),
        model=problem.job.kriging.model,
        options=options,
        candidates=candidates,
        targets=np.asarray(checked_targets.coords(np.arange(checked_targets.size))),
        target_shape=checked_targets.shape,
        fixed=fixed,
        free=candidate_rows[is_free],
        candidate_of=usable[first[is_free]],
    )


def _with_zero_head(line: Boundary) -> Boundary:
    """Return the boundary with any fixed head set to 0, so that it agrees with the sites' values of 0."""
    return replace(line, head=np.zeros(())) if isinstance(line, FixedHead) else line


def _on_fixed_heads(candidates: np.ndarray, options: Options) -> np.ndarray:
    """Return which candidates lie on a fixed-head line, where a site would only replace a known head."""
    lines = [line for line in options.lines if isinstance(line, Line)]
    if candidates.shape[1] != 2 or not any(isinstance(line, FixedHead) for line in lines):
        return np.zeros(len(candidates), dtype=bool)
    on_line = displacing(lines, candidates, options.geographic)
    if on_line.all():
        raise ValueError("every candidate lies on a fixed-head line, where the head is known: add others")
    return on_line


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
    """Return the variable with 0 for each value and NaN for each gap, since only its gaps matter."""
    count = len(_check_sites("a helper's coords", helper.coords, False))
    if helper.values is None:
        return replace(helper, values=np.zeros(count))
    values = np.atleast_1d(as_floats("a helper's values", helper.values))
    return replace(
        helper, values=np.where(np.isnan(values).any(axis=tuple(range(1, values.ndim))), np.nan, 0)
    )
