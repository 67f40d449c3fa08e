"""A quick leave-one-out test of isotropic variogram models on one survey."""

import jax
import numpy as np
from scipy.spatial.distance import cdist

from krigax.base.arrays import precision
from krigax.inference.pair_sums import compact_blocks
from krigax.inference.variogram_input import Survey
from krigax.models.model import Model

_PATCH = 256
_PATCHES = 12
_semivariance = jax.jit(Model.variogram)


def semivariances(model: Model, distance: np.ndarray) -> np.ndarray:
    """For up to 65,536 distances, through one compilation for each form of model."""
    with precision("float64"):
        padded = np.asarray(_semivariance(model, np.resize(distance, _PATCH**2)))
    return padded[: distance.size].reshape(distance.shape)


def squared_errors(survey: Survey, models: list[Model]) -> np.ndarray:
    """Ordinary kriging's squared errors (models, sites), each site from the rest of its compact patch.

    Large data are represented by an even pick of patches, and several realizations by the fullest.
    """
    column = survey.values[:, np.isnan(survey.values).sum(axis=0).argmin()]
    known = ~np.isnan(column)
    points, site = np.unique(survey.points[known], axis=0, return_inverse=True)
    rows = np.column_stack([points, np.bincount(site, column[known]) / np.bincount(site)])
    even_size = -(-len(rows) // -(-len(rows) // _PATCH))
    patches = [patch for patch in compact_blocks(rows, points.shape[1], even_size) if len(patch) > 1]
    errors = []
    for patch in patches[:: -(-len(patches) // _PATCHES)]:
        distance = survey.on_surface(cdist(patch[:, :-1], patch[:, :-1]))
        errors.append([_leave_one_out(semivariances(model, distance), patch[:, -1]) for model in models])
    return np.hstack(errors) ** 2


def _leave_one_out(gamma: np.ndarray, values: np.ndarray) -> np.ndarray:
    system = np.pad(gamma / (gamma.max() or 1) - 1e-10 * np.eye(len(gamma)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    inverse = np.linalg.inv(system)[:-1, :-1]
    return inverse @ (values - values.mean()) / np.diag(inverse)
