"""What a sample variogram is computed from: the residuals, the class edges and the directions."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from krigax.base.arrays import parameter, refuse_traced, whole_number
from krigax.base.checks import as_floats, check_columns, check_data, host_floats
from krigax.base.labels import by_site, is_geometries
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.typing import ArrayLike, Columns, Drift, Scalar
from krigax.engine.setting import Term
from krigax.geometry.sphere import central_longitude, chord_to_arc, embed, unwrap
from krigax.problem.drift_terms import monomials, terms_of
from krigax.problem.matching import warn_of_other_order
from krigax.problem.options import Options
from krigax.problem.request import plain_positions
from krigax.problem.samples import Variable

MAX_POINTS = 50_000
MAX_CLASSES = 100_000
SPARSE_PAIRS = 30
_DEFAULT_CLASSES = 15


class Survey(NamedTuple):
    """Points in a space where distances are straight, values (n, r), and their rows in the user's data."""

    points: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    geographic: bool
    sampled: bool
    drift: Drift | None = None  # with the covariates, what the values are residuals from
    has_covariates: bool = False

    @property
    def axes(self) -> int:
        """The number of the user's coordinates."""
        return 2 if self.geographic else self.points.shape[1]

    def on_surface(self, straight: Scalar) -> Scalar:
        return chord_to_arc(straight) if self.geographic else straight


def prepare_survey(
    coords: ArrayLike,
    values: ArrayLike,
    drift: Drift | None,
    covariates: Columns | None,
    geographic: bool,
    max_points: int,
    seed: int,
) -> Survey:
    refuse_traced(
        "a sample variogram needs concrete data: compute it outside jit, vmap and grad",
        coords,
        values,
        covariates,
    )
    values, covariates = by_site(values, coords), by_site(covariates, coords)
    warn_of_other_order({"coords": coords, "values": values, "covariates": covariates})
    if is_geometries(coords):
        (variable,), options, _ = plain_positions([Variable(coords, values)], Options(geographic=geographic))
        coords, geographic = variable.coords, options.geographic
    coords, values = map(np.asarray, check_data(coords, values, geographic))
    values = values.reshape(len(coords), -1)
    extra = np.zeros((len(coords), 0))
    if covariates is not None:
        extra = np.asarray(check_columns("covariates", covariates, len(coords))).reshape(len(coords), -1)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1) & ~np.isnan(extra).any(axis=1))
    if len(rows) < 2:
        raise ValueError(f"a variogram needs at least 2 points with a value, and there are {len(rows)}")
    if len(rows) < len(coords):
        warn(f"dropped {len(coords) - len(rows)} of {len(coords)} rows for a missing value")
    coords, values, extra = coords[rows], values[rows], extra[rows]
    terms = terms_of(0, monomials(0 if drift is None else drift, coords.shape[1]), range(extra.shape[1]))
    if len(terms) > 1:
        basis = _trend_basis(
            np.asarray(unwrap(coords, central_longitude(coords)) if geographic else coords), terms, extra
        )
        values = np.column_stack([_residuals(basis, column) for column in values.T])
    kept = _sample_rows(len(rows), whole_number("max_points", max_points, 2), whole_number("seed", seed, 0))
    points = np.asarray(embed(coords[kept])) if geographic else coords[kept]
    return Survey(
        points, values[kept], rows[kept], bool(geographic), len(kept) < len(rows), drift, bool(extra.size)
    )


def _sample_rows(count: int, max_points: int, seed: int) -> np.ndarray:
    if count <= max_points:
        return np.arange(count)
    warn(f"sampled {max_points:,} of {count:,} points at random (seed={seed}); raise max_points to use more")
    return np.sort(np.random.default_rng(seed).choice(count, max_points, replace=False))


def _trend_basis(coords: np.ndarray, terms: list[Term], covariates: np.ndarray) -> np.ndarray:
    def column(term: Term) -> np.ndarray:
        source = coords if term.covariate is None else covariates[:, [term.covariate]]
        source = source if term.absolute else source - source.min(axis=0) / 2 - source.max(axis=0) / 2
        product = (source ** (term.powers if term.covariate is None else 1)).prod(axis=1)
        return product / (np.abs(product).max() or 1)

    return np.column_stack([column(term) for term in terms])


def _residuals(basis: np.ndarray, column: np.ndarray) -> np.ndarray:
    known = ~np.isnan(column)
    if not known.any():
        return column
    if known.sum() <= basis.shape[1]:
        raise ValueError(
            f"{known.sum()} values are too few for a trend of {basis.shape[1]} terms: lower drift"
        )
    residuals = column - basis @ np.linalg.lstsq(basis[known], column[known], rcond=1e-10)[0]
    # What an exact trend leaves is rounding, not structure.
    return residuals * (np.nanmax(np.abs(residuals)) > 1e-13 * np.nanmax(np.abs(column)))


def choose_cutoff(survey: Survey, cutoff: float | None) -> float:
    """By default a third of the bounding box's diagonal, and never past half the greatest distance."""
    if cutoff is not None:
        if not parameter("cutoff", cutoff) > 0:
            raise ValueError(f"cutoff must be positive, not {cutoff}")
        return float(cutoff)
    sides = np.ptp(survey.points, axis=0)
    if not sides.any():
        raise ValueError("all the points are at one site, so there is no variogram: check coords")
    return float(
        np.minimum(survey.on_surface(float(np.linalg.norm(sides))) / 3, survey.on_surface(sides.max()) / 2)
    )


def class_edges(survey: Survey, bins: int | ArrayLike | None, cutoff: float | None) -> np.ndarray:
    if bins is None:
        edges = np.linspace(0, choose_cutoff(survey, cutoff), _DEFAULT_CLASSES + 1)
        return np.union1d(edges, _short_edges(survey, edges[1]))
    if np.asarray(bins).ndim == 0:
        if (count := whole_number("bins", bins, 1)) > MAX_CLASSES:
            raise ValueError(Message(Option("bins", bins), f" is past the limit of {MAX_CLASSES:,} classes"))
        return np.linspace(0, choose_cutoff(survey, cutoff), count + 1)
    if cutoff is not None:
        raise ValueError("give either the edges in bins or a cutoff, not both: the last edge is the cutoff")
    edges = host_floats("bins", bins)
    usable = edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all()
    if not usable or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise ValueError(
            "bins must be a number of classes, or at least 2 finite edges ascending from 0 or more"
        )
    return edges


def _short_edges(survey: Survey, width: float) -> np.ndarray:
    """Halve the first class while the data are dense enough: kriging depends most on the shortest lags."""
    sites = np.unique(survey.points, axis=0)
    nearest = np.sort(survey.on_surface(cKDTree(sites).query(sites, 2)[0][:, 1]))
    enough = max(4 * SPARSE_PAIRS, len(sites) // 4)
    halves = width / 2.0 ** np.arange(1, 9)
    return halves[halves > (nearest[enough] if enough < len(sites) else np.inf)]


def check_directions(
    survey: Survey, azimuth: float | ArrayLike | None, dip: float | ArrayLike, tolerance: float
) -> np.ndarray | None:
    """One (azimuth, dip) a row, or None for all directions together."""
    if not 0 < parameter("tolerance", tolerance) <= 90:
        raise ValueError(f"tolerance must be above 0 and at most 90 degrees, not {tolerance}")
    dip = host_floats("dip", dip)
    if dip.any() and (azimuth is None or survey.points.shape[1] != 3 or survey.geographic):
        raise ValueError("dip needs 3-D coordinates and an azimuth")
    if azimuth is None:
        return None
    if survey.points.shape[1] == 1:
        raise ValueError("azimuth needs 2-D or 3-D coordinates, not 1-D")
    azimuth = np.atleast_1d(as_floats("azimuth", azimuth))
    usable = azimuth.ndim == 1 and azimuth.size and (dip.ndim == 0 or azimuth.shape in ((1,), dip.shape))
    if not usable or dip.ndim > 1 or not np.isfinite(azimuth.sum() + dip.sum()):
        raise ValueError("azimuth and dip must be finite degrees: one number each, or lists of equal length")
    return np.column_stack(np.broadcast_arrays(azimuth, dip))
