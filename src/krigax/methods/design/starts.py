"""Starting designs for the exchange search, each with enough sites to estimate the drift."""

import jax
import numpy as np
from scipy import linalg

from krigax.base.typing import Array
from krigax.engine.drift import build_drift
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Observations, gather
from krigax.methods.design.layout import Layout

_RANK_TOLERANCE = 1e-7


class Starts:
    """A source of starting designs. `needed` is the number of new sites that the drift requires."""

    def __init__(self, layout: Layout) -> None:
        job, self.layout = layout.job, layout
        basis = np.asarray(_drift_basis(job.predictor, job.table, np.arange(job.pools[0].size)))
        # The drift functions at the candidates, less the part that the existing sites already determine.
        self.open_drift = basis[layout.free] - _projected(basis[layout.free], basis[layout.fixed])
        self.needed = len(_row_space(self.open_drift))

    def spread(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Return a space-filling design: each further site is the candidate farthest from those before it."""
        layout, design = self.layout, list(self._for_drift(random))
        points = layout.job.pools[0].data.points
        gap = np.full(len(layout.free), np.inf)
        new = [*layout.fixed, *design]
        while len(design) < size:
            for row in new:
                gap = np.minimum(gap, np.linalg.norm(points[layout.free] - points[row], axis=1))
            gap[np.isin(layout.free, design)] = -1
            new = [layout.free[gap.argmax()]]
            design += new
        return np.array(design, dtype=int)

    def scattered(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Return a design with the sites that the drift needs, and the rest at random."""
        first = self._for_drift(random)
        rest = random.choice(np.setdiff1d(self.layout.free, first), size - len(first), replace=False)
        return np.concatenate([first, rest])

    def _for_drift(self, random: np.random.Generator) -> np.ndarray:
        """Return `needed` candidates that determine the drift, chosen by a pivoted QR with random weights."""
        weighted = self.open_drift * random.uniform(0.1, 1, (len(self.open_drift), 1))
        return self.layout.free[linalg.qr(weighted.T, mode="r", pivoting=True)[1][: self.needed]]


@jax.jit
def _drift_basis(kriging: Kriging, table: Observations, rows: Array) -> Array:
    """Return the values of the drift functions at these rows of the table."""
    return build_drift(kriging.setting, gather(table, rows[:, None]), kriging.model._orders).basis[..., 0]


def _row_space(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the matrix's rows."""
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return directions[sizes > _RANK_TOLERANCE]


def _projected(rows: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """Return the projection of `rows` on the row space of `onto`."""
    space = _row_space(onto)
    return rows @ space.T @ space
