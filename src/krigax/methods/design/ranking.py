"""Which of the existing sites can be dropped."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from krigax.base.arrays import precision, refuse_traced, take
from krigax.base.checks import check_choice
from krigax.base.messages import Message, Option
from krigax.base.notices import collected_notices
from krigax.base.typing import ArrayLike, Columns, FilePath
from krigax.conditioning.site import Site
from krigax.methods.design.elimination import CRITERIA, Criterion, Losses, Network, eliminate
from krigax.models.automatic import Automatic
from krigax.models.intrinsic import Intrinsic
from krigax.models.model import Covariance
from krigax.problem.alignment import shape_of
from krigax.problem.automatic import as_covariance, screening_barriers
from krigax.problem.options import Options, RunKeywords, VariableKeywords
from krigax.problem.pose import Problem
from krigax.problem.request import Request
from krigax.problem.samples import split_arguments
from krigax.problem.targets import Places
from krigax.results.provenance import Provenance
from krigax.runtime.blas import one_blas_thread
from krigax.runtime.verbs import verb

if TYPE_CHECKING:
    import pandas as pd

MAX_SITES = 1000
# The work grows as the sites squared times the targets, and the memory as the sites times the targets.
MAX_WORK, MAX_PAIRS = 5 * 10**9, 2 * 10**7
_WORDS = {
    "mean": "mean standard error",
    "max": "greatest standard error",
    "change": "change of the map (RMS)",
}


class RankKeywords(RunKeywords, VariableKeywords, total=False):
    """The options of `krige` that `rank_sites` takes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteRanking:
    """The order in which sites can be dropped, and what the map loses along the way.

    Entry k of each curve is for the network without the first k sites of `order`. Errors are on the scale of
    the model, which is that of the data unless they were transformed or warped.

    Attributes
    ----------
    order : rows of the data, from the first to drop. Sites that must stay are not in it.
    kept : the curve of the number of sites that are left.
    mean_se, max_se : the curves of the mean and of the greatest standard error at the targets.
    change : the curve of the root mean square difference from the map of all the sites; NaN with no values.
    alone : for each row of the data, the criterion if only its site is dropped. It is infinite for a site
        that the drift needs, and NaN for a row with no value.
    criterion : what the order keeps least: "mean", "max" or "change".
    """

    order: np.ndarray
    kept: np.ndarray
    mean_se: np.ndarray
    max_se: np.ndarray
    change: np.ndarray
    alone: np.ndarray
    criterion: Criterion
    _sites: np.ndarray = field(repr=False)  # the first row of each site, in the order of dropping
    _provenance: Provenance = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return a `pandas.DataFrame` with a row for each site, from the first to drop.

        `index` is its row in the data, and the curves are read once it and those before it are dropped.
        """
        import pandas as pd

        coords, names = self._provenance.coords, self._provenance.background.site_names
        assert coords is not None
        table = pd.DataFrame({"order": np.arange(1, len(self._sites) + 1)})
        table = table if names is None else table.assign(name=names[self._sites])
        table = table.assign(index=self._sites, **dict(zip("xyz", coords[self._sites].T, strict=False)))
        curves = {"kept": self.kept, "mean_se": self.mean_se, "max_se": self.max_se, "change": self.change}
        after = pd.DataFrame({name: curve[1:] for name, curve in curves.items() if not np.isnan(curve[0])})
        return table.join(after.astype({"kept": "Int64"})).assign(alone=self.alone[self._sites])

    def save(self, path: FilePath) -> None:
        """Write the table as .csv or .xlsx."""
        from krigax.io.output.tables import write_table

        write_table(self.to_frame(), path)

    def plot(self, axes: np.ndarray | None = None) -> np.ndarray:
        """Draw the criterion against the number of sites kept, and their order on a map. Return the axes."""
        from krigax.plot.design import plot_ranking

        provenance, curves = (
            self._provenance,
            {"mean": self.mean_se, "max": self.max_se, "change": self.change},
        )
        assert provenance.coords is not None
        curve = self.kept, curves[self.criterion]
        return plot_ranking(
            provenance.coords[self._sites],
            curve,
            _WORDS[self.criterion],
            axes,
            lines=[*(line for _, line in provenance.lines), *provenance.background.outline],
            geographic=provenance.geographic,
        )

    def __repr__(self) -> str:
        return f"SiteRanking({self.kept[0]} sites, by the {_WORDS[self.criterion]})"


@verb
def rank_sites(
    coords: ArrayLike,
    values: ArrayLike | None,
    targets: Places,
    model: Covariance | Intrinsic | None = None,
    *,
    criterion: Criterion = "mean",
    keep: ArrayLike | None = None,
    target_covariates: Columns | None = None,
    mask: ArrayLike | None = None,
    **options: Unpack[RankKeywords],
) -> SiteRanking:
    """Rank the sites by what the map loses without them. It is sampling design in reverse.

    The site that is missed least is dropped, the rest are judged again, and so on. So of two wells that stand
    side by side, one goes early and the other stays. The model is not fitted again along the way.

    Parameters
    ----------
    coords, values, targets, model, target_covariates, mask : as for `krige`, with one field. With a model,
        `values` may be None. Rows at one place are one site.
    criterion : keep least the "mean" or the "max" of the standard errors at the targets, or the "change" of
        the estimates. Only the last looks at the values, and so it suits a plume.
    keep : the rows of sites that must stay, as indices or as a mask.
    **options : those of `krige`, but for `neighbors`: every target sees all the sites. A censored datum
        counts as measured at its limit, once the model is fitted.

    Examples
    --------
    >>> from krigax import Linear
    >>> ranking = rank_sites([0, 4, 5, 10], None, range(11), Linear(1))
    >>> ranking.order[0], ranking.kept
    (np.int64(1), array([4, 3, 2, 1]))
    """
    check_choice("criterion", criterion, CRITERIA)
    refuse_traced("a ranking is a discrete choice: call it outside jit, vmap and grad", coords, values, model)
    if values is None and (model is None or criterion == "change"):
        raise ValueError('with no values, give a model, and the criterion "mean" or "max"')
    keywords = dict(options)
    for name in ("neighbors", "local_variance", "smoothing"):
        if keywords.get(name) not in (None, False, "all"):
            raise ValueError(
                Message("a ranking is by plain kriging from all the sites, and takes no ", Option(name))
            )
    measured = np.ones(shape_of(coords)[0]) if values is None else values
    variables = split_arguments("rank_sites", coords, measured, None, keywords)[0]
    settings = Options.from_keywords("rank_sites", {**keywords, "dtype": "float64"})
    request = Request.of(variables, model, settings, targets, target_covariates, mask)
    site = Site.of(request)
    if len(variables) > 1 or site.problem.primary.values.shape[1] > 1:
        raise ValueError("a ranking is for one field: give one column of values")
    with precision("float64"), one_blas_thread():
        checked, stated = request.query.targets(site.problem)
        _refuse_oversize(len(site.problem.primary.coords), len(checked.index))
        problem = _plain_problem(site, request)
        job, rows, count = problem.job, checked.index, len(problem.primary.coords)
        probe = job.placement.probe(np.asarray(checked.coords(rows)))
        network = Network(job, job.sites(probe, take(checked.covariates, rows)), count)
        site_of = np.asarray(problem.primary.row_of)
        alone, free = np.full(count, np.inf), network.droppable()
        alone[free] = network.without_each(free, criterion)
        curves, dropped = [network.losses], []
        for row in eliminate(network, criterion, _kept_sites(keep, site_of, count)):
            dropped.append(row)
            curves.append(network.losses)
    losses, used = Losses(*np.array(curves).T), np.flatnonzero(site_of >= 0)
    first_row = used[np.unique(site_of[used], return_index=True)[1]]
    sites = first_row[[*dropped, *np.setdiff1d(np.arange(count), dropped)]]
    return SiteRanking(
        order=sites[: len(dropped)],
        kept=count - np.arange(len(curves)),
        mean_se=losses.mean,
        max_se=losses.max,
        change=losses.change * (np.nan if values is None else 1),
        alone=np.where(site_of >= 0, alone[site_of], np.nan),
        criterion=criterion,
        _sites=sites,
        _provenance=site.provenance(replace(site.problem, frame=request.query.frame), stated.places),
    )


def _plain_problem(site: Site, request: Request) -> Problem:
    """Return the problem as linear kriging from all the data, with the default's fit as a given model."""
    model, variable, options = site.model, request.variables[0], request.options
    if not isinstance(model, Covariance):
        raise ValueError("a ranking needs one model for the whole site: leave the model out, or give one")
    if isinstance(model, Automatic):
        if model.warp != 0:
            values = np.asarray(site.problem.primary.values)[:, 0]
            row_of = np.asarray(site.problem.primary.row_of)
            variable = replace(
                variable, values=np.where(row_of >= 0, model.warped(values)[row_of], np.nan), weights=None
            )
            options = replace(options, transform=None, lognormal=False)
        options = replace(options, barriers=screening_barriers(model, options) or None, bounds=None)
    variable, model = as_covariance(replace(variable, censored=None, neighbors="all"), model)
    with collected_notices():
        problem = replace(request, variables=(variable,), model=model, options=options).pose()
    if problem.job.pools[0].screens is not None:
        raise ValueError(
            Message(
                "a ranking needs every target to see all the sites, and a barrier or a no-flow line "
                "hides some: leave out the ",
                Option("model"),
                ", or give it a fault term in place of the line",
            )
        )
    return problem


def _refuse_oversize(sites: int, targets: int) -> None:
    if not targets:
        raise ValueError("the mask leaves no target to judge the sites by")
    if sites > MAX_SITES:
        raise ValueError(
            f"{sites:,} sites are past the limit of {MAX_SITES:,} for a ranking: rank a part at a time"
        )
    if targets > (most := min(MAX_WORK // sites**2, MAX_PAIRS // sites)):
        raise ValueError(
            f"a ranking of {sites:,} sites takes at most {most:,} targets, not {targets:,}: use a larger cell"
        )


def _kept_sites(keep: ArrayLike | None, site_of: np.ndarray, count: int) -> np.ndarray:
    """Return which sites must stay. `site_of` has the site of each row of the data, or -1."""
    rows = np.ravel(np.asarray([] if keep is None else keep))
    if rows.dtype == bool and len(rows) == len(site_of):
        rows = np.flatnonzero(rows)
    if rows.size and (rows.dtype.kind not in "iu" or not ((rows >= 0) & (rows < len(site_of))).all()):
        raise ValueError(f"keep must be rows from 0 to {len(site_of) - 1}, or a True or False for each row")
    return np.isin(np.arange(count), site_of[rows.astype(int)])
