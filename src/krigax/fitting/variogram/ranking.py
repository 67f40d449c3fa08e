"""A quick leave-one-out test of isotropic variogram models on one survey."""

import numpy as np

from krigax.base.arrays import precision
from krigax.geometry.neighbors.slots import compact_blocks
from krigax.models.model import Model
from krigax.problem.options import Options
from krigax.problem.pose import pose
from krigax.problem.samples import Variable
from krigax.validation.held_out import leave_one_out
from krigax.variograms.residuals import Survey

_PATCH = 256
_PATCHES = 12


def squared_errors(survey: Survey, models: list[Model]) -> np.ndarray:
    """Ordinary kriging's squared errors (models, sites), each site from the rest of its compact patch.

    Large data are represented by an even pick of patches, and several realizations by the fullest. Every
    survey is taken as 3-D, with chords for arcs, so that one program serves all models of one form.
    """
    column = survey.values[:, np.isnan(survey.values).sum(axis=0).argmin()]
    known = ~np.isnan(column)
    points, site = np.unique(survey.points[known], axis=0, return_inverse=True)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    rows = np.column_stack([points, np.bincount(site, column[known]) / np.bincount(site)])
    even_size = -(-len(rows) // -(-len(rows) // _PATCH))
    patches = [patch for patch in compact_blocks(rows, survey.points.shape[1], even_size) if len(patch) > 1]
    return np.hstack([_errors(patch, models) for patch in patches[:: -(-len(patches) // _PATCHES)]]) ** 2


def _errors(patch: np.ndarray, models: list[Model]) -> np.ndarray:
    with precision("float64"):
        problem = pose([Variable(patch[:, :3], patch[:, 3])], models[0], Options())
        estimates = [leave_one_out(problem.using(model))["estimate"] for model in models]
    return (np.hstack(estimates) - problem.primary.values).T
