"""Choosing a variogram model when the user gives none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import nnls

from krigax.base.arrays import precision
from krigax.fitting.variogram.loss import WeightedLags, Weights, default_weights, weighted_lags
from krigax.fitting.variogram.ranking import squared_errors
from krigax.geometry.anisotropy import Anisotropy
from krigax.models.bounded import Exponential, Gaussian, Nugget, Spherical
from krigax.models.joint import Coregionalization
from krigax.models.matern import Matern
from krigax.models.model import Covariance, Model
from krigax.models.unbounded import Linear
from krigax.runtime.programs.program import QUICK, Program
from krigax.variograms.residuals import Survey
from krigax.variograms.result import SampleVariogram

# Each takes a sill, a practical range and an anisotropy.
Family = Callable[[float, float, Anisotropy | None], Model]
_FAMILIES: dict[str, Family] = {
    "spherical": Spherical,
    "exponential": lambda sill, length, ellipse: Exponential(sill, scale=length / 3, anisotropy=ellipse),
    "linear": lambda sill, length, ellipse: Linear(sill / length, ellipse),
    "matern": lambda sill, length, ellipse: Matern(sill, length / 4.75, 1.5, ellipse),
    "gaussian": lambda sill, length, ellipse: Gaussian(sill, scale=length / 3**0.5, anisotropy=ellipse),
}
# The only families that are tried on the sphere or with anisotropy. The smooth ones are not permissible with
# great-circle distances, and the isotropic comparison of candidates is too weak to justify them with an
# ellipse.
_ROUGH = ("spherical", "exponential", "linear")
_LEAST_GAUSSIAN_NUGGET = 1e-3
_LONGEST_RANGE = 4.0
# A model is clearly worse if its score exceeds the best by this many standard errors of the difference.
_CLEARLY_WORSE = 1.5
# A misfit within this factor of the least counts as a good fit.
_MISFIT_FACTOR = 1.5
_ROWS = 128
_RANGES = 96
_semivariance = Program(Model.variogram, options=QUICK)


class Choice(NamedTuple):
    """A model near its optimum, the parameters to hold while it is refined, and the weights to do it with."""

    model: Covariance
    fixed: list[str]
    weights: Weights


class _Candidate(NamedTuple):
    """One family fitted to the sample. `length` is the practical range, and `misfit` the residual norm."""

    misfit: float
    family: str
    nugget: float
    sill: float
    length: float
    fixed: list[str]
    weights: Weights

    def model(self, ellipse: Anisotropy | None = None) -> Model:
        return Nugget(self.nugget) + _FAMILIES[self.family](self.sill, self.length, ellipse)

    def padded_model(self) -> Model:
        """The model plus every other family at a sill of 0, so that all candidates share one compilation."""
        nugget: Model = Nugget(self.nugget)
        parts = (
            make(self.sill * (name == self.family), self.length, None) for name, make in _FAMILIES.items()
        )
        return sum(parts, start=nugget)


def choose_model(sample: SampleVariogram, weights: Weights | None) -> Choice:
    """Fit each usual family with a nugget, and take the one that predicts the data best.

    The least misfit is a poor guide, because kriging depends on lags shorter than the classes resolve.
    It decides only where the data are not at hand.
    """
    default = weights or default_weights(sample)
    if sample.variables is not None:
        return _choose_joint(sample, default)
    survey = sample._survey
    schemes: list[Weights] = (
        [default, "pairs"] if weights is None and default != "equal" and len(survey.points) else [default]
    )
    ellipse, fixed_in_ellipse = _supported_anisotropy(sample)
    families = _ROUGH if survey.geographic or ellipse is not None else _FAMILIES
    candidates = [_fit_family(family, weighted_lags(sample, w), w) for w in schemes for family in families]
    best = _most_credible(candidates, survey)
    if best.sill <= 1e-9 * best.nugget:
        return Choice(Nugget(best.nugget), [], best.weights)
    return Choice(best.model(ellipse), best.fixed + fixed_in_ellipse, best.weights)


def _most_credible(candidates: list[_Candidate], survey: Survey) -> _Candidate:
    """The candidate that predicts the data best.

    A rough model that fits the sample variogram well is preferred, unless it predicts clearly worse.
    """
    if not len(survey.points):
        return candidates[_first_least([candidate.misfit for candidate in candidates])]
    errors = squared_errors(survey, [candidate.padded_model() for candidate in candidates])
    score = errors.mean(axis=1)
    excess = errors - errors[_first_least(score)]
    close = excess.mean(axis=1) <= _CLEARLY_WORSE * excess.std(axis=1) / np.sqrt(errors.shape[1])
    safe = close & [_is_rough_and_fits(candidate, candidates) for candidate in candidates]
    return candidates[_first_least(np.where(safe, score, np.inf) if safe.any() else score)]


def _is_rough_and_fits(candidate: _Candidate, candidates: list[_Candidate]) -> bool:
    rivals = [c.misfit for c in candidates if c.family in _ROUGH and c.weights == candidate.weights]
    return candidate.family in _ROUGH and candidate.misfit <= _MISFIT_FACTOR * min(rivals)


def _first_least(scores: Sequence[float] | Float[np.ndarray, " n"]) -> int:
    """The index of the first score that equals the least up to rounding, so that units break no tie."""
    return int(np.argmax(np.asarray(scores) <= np.min(scores) * (1 + 1e-9)))


def _fit_family(family: str, observed: WeightedLags, weights: Weights) -> _Candidate:
    """The best fit of one family over a series of ranges.

    At each, the nugget and sill are linear unknowns.
    """
    distance, gamma, weight = _pooled(observed)
    level, longest = gamma.max(), distance.max()
    root_weight = np.sqrt(weight) / (np.maximum(gamma, level / 100) if observed.relative else 1)
    root_weight = root_weight / np.linalg.norm(root_weight)
    ranges = np.geomspace(distance.min(), _LONGEST_RANGE * longest, _RANGES)
    # One shape, and so one compilation, for any number of rows.
    lags = np.resize(distance, _ROWS) / ranges[:, None]
    with precision("float64"):
        shapes = np.asarray(_semivariance(_FAMILIES[family](1.0, 1.0, None), lags))[:, : len(distance)]
    floor = _LEAST_GAUSSIAN_NUGGET * level if family == "gaussian" else 0.0
    fits = [
        nnls(np.column_stack([root_weight, root_weight * shape]), root_weight * (gamma - floor) / level)
        for shape in shapes
    ]
    step = _first_least([misfit + 1e-6 for _, misfit in fits])
    (nugget, sill), misfit = fits[step]
    # The refinement must not go on to a Gaussian with no nugget, or to an endless range.
    fixed = ["nugget"] if floor else []
    fixed += ["range"] if step >= len(ranges) - 2 and family != "linear" else []
    return _Candidate(misfit, family, floor + nugget * level, sill * level, ranges[step], fixed, weights)


def _pooled(observed: WeightedLags) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distance, semivariance and weight of at most `_ROWS` rows; a cloud's are merged by distance."""
    rows = np.flatnonzero(observed.weight)
    rows = rows[np.argsort(observed.distance[rows])]
    group = np.unique(np.arange(len(rows)) * _ROWS // len(rows), return_inverse=True)[1]
    weight = np.bincount(group, observed.weight[rows])
    distance, gamma = (
        np.bincount(group, (observed.weight * x)[rows]) for x in (observed.distance, observed.gamma)
    )
    return distance / weight, gamma / weight, weight


def _supported_anisotropy(sample: SampleVariogram) -> tuple[Anisotropy | None, list[str]]:
    """A starting ellipse, and those of its parameters that the sample's directions cannot determine.

    The ellipse is None if they determine none.
    """
    if sample.azimuth is None or sample.dip is None or sample.sites is not None or sample._survey.geographic:
        return None, []
    horizontal = np.abs(sample.dip) < 45
    bearings = np.unique(sample.azimuth[horizontal] % 180)
    free = {"azimuth": len(bearings) > 2, "ratio": len(bearings) > 1}
    if sample._survey.points.shape[1] == 3:
        free |= {"vertical_ratio": horizontal.any() and not horizontal.all(), "dip": False, "rake": False}
    if not any(free.values()):
        return None, []
    return Anisotropy(bearings[0]), [name for name, is_free in free.items() if not is_free]


def _choose_joint(sample: SampleVariogram, weights: Weights) -> Choice:
    """A coregionalization of a nugget and each variable's best structure.

    A structure is left out if its range is within a factor of 2 of one already chosen.
    """
    assert sample.variables is not None
    count = sample._survey.values.shape[1]
    chosen: list[_Candidate] = []
    for variable in range(count):
        is_direct = (sample.variables == variable).all(axis=1)
        observed = weighted_lags(replace(sample, pairs=sample.pairs * is_direct, variables=None), weights)
        if observed.gamma.any():
            best = min(_fit_family(family, observed, weights) for family in ("spherical", "exponential"))
            chosen += [best] if all(abs(np.log2(best.length / other.length)) > 1 for other in chosen) else []
    structures = [Nugget(1), *(_FAMILIES[c.family](1, c.length, None) for c in chosen)]
    sills = np.diag(weighted_lags(sample, weights).variance) / len(structures)
    return Choice(Coregionalization([(structure, sills) for structure in structures]), ["range"], weights)
