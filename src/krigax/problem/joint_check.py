"""Whether a `Correlated` model is positive definite on the data. Small neighbourhoods would not show it."""

from operator import itemgetter

import jax
import numpy as np
from scipy.spatial import cKDTree

from krigax.base.typing import Array
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, gather
from krigax.engine.system import covariance_matrix
from krigax.models.joint import Correlated
from krigax.problem.job import Job
from krigax.runtime.programs.program import Program

_SITES = 200  # of each variable, at a time
_ROUNDING = {"float64": 1e-6, "float32": 1e-3}


def not_definite(model: Correlated) -> ValueError:
    return ValueError(
        f"{model} is not positive definite on these data: lower the correlation, bring the two "
        "ranges closer together, or use a Coregionalization"
    )


def check_definite(job: Job, model: Correlated) -> None:
    """Refuse the model unless its covariance matrix on the data is positive definite.

    Where there are many sites, a dense cluster tests the short ranges and a random sample the long ones.
    """
    points = [np.asarray(pool.data.points) for pool in job.pools]
    sparser = int(len(points[1]) < len(points[0]))
    for chosen in _subsets(points[sparser]):
        parts = {sparser: chosen, 1 - sparser: _nearest(points[1 - sparser], points[sparser][chosen])}
        rows = np.concatenate([parts[0], parts[1] + len(points[0])])
        # One shape, so that this compiles once.
        subset = jax.tree.map(itemgetter(np.resize(rows, 2 * _SITES)), job.table)
        if not _is_definite(np.asarray(_matrix(job.kriging, subset))[: len(rows), : len(rows)]):
            raise not_definite(model)


def _subsets(points: np.ndarray) -> list[np.ndarray]:
    """Return the sets of rows to test: all of few points, or else a cluster and a random sample."""
    if len(points) <= _SITES:
        return [np.arange(len(points))]
    sample = np.random.default_rng(0).choice(len(points), _SITES, replace=False)
    return [np.argpartition(np.linalg.norm(points - points[sample[0]], axis=1), _SITES)[:_SITES], sample]


def _nearest(points: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return the rows of the points nearest to the sites, or all rows if there are few."""
    if len(points) <= _SITES:
        return np.arange(len(points))
    return np.unique(cKDTree(points, balanced_tree=False).query(sites, _SITES // len(sites))[1])


@Program
def _matrix(kriging: Kriging, table: Observations) -> Array:
    data = gather(table, np.arange(len(table.values))[:, None])
    return covariance_matrix(kriging.kernel, kriging.setting, data)[..., 0]


def _is_definite(matrix: np.ndarray) -> bool:
    """Return whether the matrix is positive definite, within rounding."""
    added = _ROUNDING[matrix.dtype.name] * np.diag(matrix) + np.finfo(matrix.dtype).tiny
    try:
        np.linalg.cholesky(matrix.astype(np.float64) + np.diag(added))
    except np.linalg.LinAlgError:
        return False
    return True
