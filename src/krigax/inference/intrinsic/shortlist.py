"""The pull toward the whole survey: which candidates, and which anisotropy, its neighbourhoods favour.

Both are discrete choices, so under differentiation they stay fixed.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from krigax.base.arrays import Array, cast, is_traced, namespace
from krigax.engine.observations import Neighborhoods
from krigax.engine.setting import Setting
from krigax.geometry.anisotropy import Anisotropy
from krigax.inference.intrinsic.blend import Shortlist
from krigax.inference.intrinsic.candidates import set_up
from krigax.inference.intrinsic.patches import Patches, survey_patches
from krigax.inference.intrinsic.shapes import BLEND_SHAPES
from krigax.models.intrinsic import Intrinsic
from krigax.runtime.execution import devices_of, is_native, on_cpu, solver_for, threads_of
from krigax.runtime.job import Job
from krigax.runtime.kernels import calling, compiled

SHORTLISTED = 4
_NUGGETS = (0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 1, 3, 10)
_RATIOS = (0.7, 0.45, 0.25)
_AZIMUTHS = 8
# The gain in log-likelihood that an anisotropy must bring.
_EVIDENCE = 3.0


def shortlist(job: Job, spec: Intrinsic, setting: Setting, least_order: int, folds: int) -> Shortlist:
    """One shortlist for each fold, made without that fold's data."""
    patches = survey_patches(job, folds)
    setting = replace(
        setting,
        block=None,
        gradient=False,
        solver=solver_for(job.execution, patches.data.rows.shape[2]),
    )
    library = _library(spec).astype(job.dtype)
    score = partial(_likelihoods, family=spec.family, least_order=least_order)
    choose = partial(_choose, setting, library, np.array([s.order for s in BLEND_SHAPES[spec.family]]))
    if is_traced(patches, setting):
        choose = partial(_choose, lax.stop_gradient(setting), *choose.args[1:])
        chosen, ellipse = lax.map(partial(choose, score), lax.stop_gradient(patches))
    else:
        cpu, tuned = on_cpu(job.execution), setting.solver.name == "tuned"
        kernel = _scorer(
            spec.family, least_order, devices_of(job.execution)[:1], is_native(job.execution, setting.solver)
        )

        def one(fold: int) -> tuple[Array, Array]:
            with calling(cpu and not tuned):
                return choose(kernel, jax.tree.map(lambda a: a[fold], patches))

        with ThreadPoolExecutor(threads_of(job.execution)) as pool:
            chosen, ellipse = map(np.stack, zip(one(0), *pool.map(one, range(1, folds)), strict=True))
    anisotropy = _anisotropy(setting, ellipse.T, patches.azimuth)
    return cast(Shortlist(namespace(chosen).asarray(library)[chosen], patches.length, anisotropy), job.dtype)


def _library(spec: Intrinsic) -> np.ndarray:
    """Every candidate: a nugget ratio, and one shape or a mixture of the linear with a smooth one."""
    shapes = BLEND_SHAPES[spec.family]
    unit = np.eye(len(shapes))
    if spec.family == "polyexponential":
        # Far out, each of these is the matching odd power over its rate.
        mixtures = [
            row * (shape.rate or 1) * (1 + 5 * shape.order) for row, shape in zip(unit, shapes, strict=True)
        ]
    else:
        mixtures = [*unit, unit[0] + unit[1] / 2, unit[0] / 10 + unit[1] / 2]
    return np.array([[nugget, *row] for row in mixtures for nugget in _NUGGETS[: None if spec.nugget else 1]])


def _ellipses(setting: Setting) -> np.ndarray:
    """Rows of azimuth, ratio and vertical ratio; the first is the sphere."""
    ndim = 1 if setting.geographic else len(setting.origin)
    flat = [(0, 1), *product(np.arange(_AZIMUTHS) * 180 / _AZIMUTHS, _RATIOS)] if ndim > 1 else [(0, 1)]
    return np.array(
        [(*row, 1) for row in flat] + [(0, 1, 2.0**k) for k in (1, -1, -2, -3, -4, -5) if ndim == 3]
    )


def _anisotropy(setting: Setting, ellipse: Array, azimuth: Array) -> Anisotropy | None:
    if setting.geographic or len(setting.origin) == 1:
        return None
    leaves = (
        (azimuth + ellipse[0]) * (ellipse[1] != 1),
        ellipse[1],
        0 * ellipse[1],
        ellipse[2],
        0 * ellipse[1],
    )
    return jax.tree.unflatten(jax.tree.structure(Anisotropy()), leaves)


def _choose(setting: Setting, library: np.ndarray, orders: np.ndarray, score: Any, patches: Patches) -> tuple:
    """The shortlist as rows of the library, and the ellipse.

    Candidates are picked on the sphere; they then choose any vertical ratio and the horizontal ellipse, on
    which they are picked again. Every stage has the same shapes, so that one program serves them all.
    """
    xp, options = namespace(patches, setting), _ellipses(setting).astype(library.dtype)
    plain = ~(library[:, 1:] * (orders > 0)[None]).any(axis=1)
    trials = [rows for rows in (options[options[:, 1] == 1], options[options[:, 2] == 1]) if len(rows) > 1]
    stages = [(np.resize(rows, options.shape), np.int32(len(rows))) for rows in [options[:1], *trials]]
    stages += stages[:1] * bool(trials)
    number = np.arange(len(options))

    def advance(state: tuple[Array, Array], stage: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (chosen, ellipse), (rows, count) = state, stage
        picking = count == 1
        tried = xp.where(picking, ellipse[None], rows * xp.where(np.arange(3) == 2, ellipse, 1)[None])
        candidates = xp.where(picking, library, xp.resize(xp.asarray(library)[chosen], library.shape))
        found = score(
            setting,
            patches,
            tried,
            candidates,
            count,
            xp.where(picking, len(library), len(chosen)).astype(np.int32),
        )
        found = xp.maximum(found.astype(float), -1e30)
        gain = (_log_sum(found[:, : len(chosen)], 1) * patches.weight[None]).sum(axis=1)
        ellipse = tried[_first_greatest(xp.where(number < count, gain - _EVIDENCE * (number > 0), -np.inf))]
        return (
            xp.where(picking, _greedy(found[0], patches.weight, plain, len(chosen)), chosen),
            ellipse,
        ), None

    state: Any = np.arange(min(SHORTLISTED, len(library))), options[0]
    if xp is not np:
        stacked: Any = tuple(map(np.stack, zip(*stages, strict=True)))
        return lax.scan(advance, state, stacked)[0]
    for stage in stages:
        state = advance(state, stage)[0]
    return state


def _greedy(likelihood: Array, weight: Array, plain: np.ndarray, count: int) -> Array:
    """Add, one at a time, the candidate that most raises the likelihood of their equal mixture.

    The first is of order 0, which every neighbourhood can carry.
    """
    xp = namespace(likelihood)
    mixture, barred, chosen = xp.full(likelihood.shape[1], -1e30), ~plain, []
    for _ in range(count):
        gain = (xp.logaddexp(mixture[None], likelihood) * weight[None]).sum(axis=1)
        chosen.append(_first_greatest(xp.where(barred, -np.inf, gain)))
        mixture = xp.logaddexp(mixture, likelihood[chosen[-1]])
        barred = (np.arange(len(plain))[:, None] == xp.stack(chosen)[None]).any(axis=1)
    return xp.stack(chosen)


def _first_greatest(gain: Array) -> Array:
    return namespace(gain).argmax(gain >= gain.max() - 1e-6)


def _log_sum(terms: Array, axis: int) -> Array:
    xp, top = namespace(terms), terms.max(axis=axis, keepdims=True)
    return (top + xp.log(xp.exp(terms - top).sum(axis=axis, keepdims=True))).squeeze(axis)


def _likelihoods(
    setting: Setting,
    patches: Patches,
    ellipses: Array,
    candidates: Array,
    ellipse_count: Array,
    candidate_count: Array,
    *,
    family: str,
    least_order: int,
) -> Array:
    """(ellipses, candidates, patches), filled as far as the counts say."""
    ellipses, candidates, batch = jnp.asarray(ellipses), jnp.asarray(candidates), patches.data.rows.shape[-1]
    tiles = len(patches.data.rows)

    def fill(step: Array, found: Array) -> Array:
        row, tile = divmod(step.astype(jnp.int32), tiles)
        data: Neighborhoods = jax.tree.map(lambda leaf: leaf[tile], patches.data)
        anisotropy = _anisotropy(setting, ellipses[row], patches.azimuth)
        bench = set_up(setting, family, least_order, data, data.sites[:1], patches.length, anisotropy)
        informative = bench.trending | (setting.solver.sum(data.valid * 1) > 1)

        def one(column: Array, found: Array) -> Array:
            candidate = jnp.broadcast_to(candidates[column][:, None], (candidates.shape[1], batch))
            likelihood = bench.attempt(candidate, jnp.zeros((1, batch), found.dtype)).likelihood
            # A candidate that a patch cannot carry loses nothing by it but that patch's vote.
            return lax.dynamic_update_slice(
                found,
                jnp.where(informative, likelihood, 0)[None, None, None],
                (row, column.astype(jnp.int32), tile, 0 * row),
            )

        return lax.fori_loop(0 * row, candidate_count, one, found)

    found = jnp.zeros((len(ellipses), len(candidates), tiles, batch), candidates.dtype)
    return lax.fori_loop(np.int32(0), ellipse_count * tiles, fill, found).reshape(*found.shape[:2], -1)


@cache
def _scorer(family: str, least_order: int, devices: tuple, whole: bool) -> Any:
    return compiled(partial(_likelihoods, family=family, least_order=least_order), devices, whole)
