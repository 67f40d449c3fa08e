"""A model's Gaussian field at given nodes, factored once for any number of draws.

Each structure is drawn apart, and the nugget as white noise. Near nodes then screen far ones, which is what
lets a path get by with few neighbours.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from krigax.base.arrays import added, cast, is_traced, namespace, safe_sqrt, take
from krigax.base.typing import Array, Tree
from krigax.engine.kriging import Kriging
from krigax.engine.observations import Sites, lookup
from krigax.engine.sequential import Waves, conditionals, follow_path, joint_factor
from krigax.engine.setting import Setting, Term
from krigax.geometry.anisotropy import Anisotropy, to_isotropic
from krigax.geometry.path import Path, first_equal, plan_path
from krigax.models.bounded import Nugget
from krigax.models.joint import Coregionalization
from krigax.models.model import Composite, Covariance, Model
from krigax.models.nearness import Term as ModelTerm
from krigax.models.nearness import terms_of
from krigax.models.periodic import Periodic
from krigax.problem.drift_terms import monomials
from krigax.runtime.buckets import pad_rows, system_bucket, table_bucket
from krigax.runtime.execution import (
    Execution,
    devices_of,
    on_cpu,
    solver_for,
    steps_of,
    threads_of,
    tile_size,
)
from krigax.runtime.kernels import Devices, call_tuned, compiled, replicate, tuned
from krigax.runtime.memory import reduced
from krigax.runtime.threads import in_threads
from krigax.uncertainty.normals import Keys

MOST_EXACT = 3000
_WIDEST_WAVE = 2**16
# On a path, the nodes that are drawn exactly, and the neighbours of each later one by dimension.
_HEAD, _NEIGHBORS = 1024, {1: 12, 2: 20, 3: 40}
_TILES_A_CALL = 64
_Nearness: TypeAlias = Anisotropy | ModelTerm | None


class Factor(eqx.Module):
    """One structure at the nodes. With no `path`, the `head` is all of them."""

    head: Float[Array, "h h"]
    path: Path | None = None
    weights: Float[Array, "n k"] | None = None
    deviation: Float[Array, " n"] | None = None
    place: Int[Array, " n"] | None = None  # of each node along the path
    waves: Waves | None = None  # on the accelerator's schedule

    def draw(self, keys: Keys) -> Float[Array, "n r"]:
        """Return a realization for each key, with its nodes in the order of the path."""
        scores = keys.normals(jnp.arange(len(self.head))).astype(self.head.dtype)
        if self.path is None or self.weights is None or self.deviation is None:
            return self.head @ scores
        first = _product_by_columns(self.head, scores) if self.waves is None else self.head @ scores
        steps = jnp.asarray(self.deviation)[:, None] * keys.normals(jnp.arange(len(self.weights)))
        # As an update of a slice, this would be fused with the hash and keep it from being vectorised.
        return follow_path(self.path, self.weights, steps.at[jnp.arange(len(first))].add(first), self.waves)


class Drawn(NamedTuple):
    """Realizations, for `Prior.at` to read."""

    fields: list[Float[Array, "n r"]]  # of each factor
    white: list[Keys]  # of each column of the nugget


class Prior(eqx.Module):
    """A model's Gaussian field at the nodes, as a factor for each structure and a nugget."""

    factors: tuple[Factor, ...]
    nugget: Float[Array, "n v"] | None  # each node's row of the root of the variables' nuggets
    site: Int[Array, " n"]  # the first node in the same place

    def draw(self, keys: Keys) -> Drawn:
        """Return a realization for each key."""
        fields = [factor.draw(keys.fold(2 * number)) for number, factor in enumerate(self.factors)]
        columns = range(0 if self.nugget is None else self.nugget.shape[1])
        return Drawn(fields, [keys.fold(2 * column + 1) for column in columns])

    def at(self, drawn: Drawn, nodes: Int[Array, " m"]) -> Float[Array, "m r"]:
        """Return the realizations at these nodes, as the sum of the structures and the nugget."""
        parts = [
            lookup(field, nodes if factor.place is None else lookup(factor.place, nodes))
            for factor, field in zip(self.factors, drawn.fields, strict=True)
        ]
        if self.nugget is not None:
            site, loadings = lookup(self.site, nodes), lookup(self.nugget, nodes)
            parts += [
                loadings[:, column, None] * keys.normals(site) for column, keys in enumerate(drawn.white)
            ]
        return added(parts)


def _product_by_columns(matrix: Float[Array, "h h"], scores: Float[Array, "h r"]) -> Float[Array, "h r"]:
    """Return matrix @ scores. In a native function, XLA's own product is not vectorised."""

    def add(total: jax.Array, step: tuple[Array, ...]) -> tuple[jax.Array, None]:
        return total + added(jnp.outer(column, row) for column, row in zip(*step, strict=True)), None

    steps = tuple(part.reshape(-1, 4, part.shape[1]) for part in (matrix.T, scores))
    return lax.scan(add, jnp.zeros_like(scores), steps)[0]


def drawing_devices(execution: Execution) -> Devices:
    """Return the devices that share the realizations. On the CPU's schedule, threads share them."""
    return devices_of(execution)[: 1 if on_cpu(execution) else None]


def prior_of(kriging: Kriging, nodes: Sites, variables: int, points: int, execution: Execution) -> Prior:
    """Return the model's prior, factored at the nodes.

    The nodes past the first `points` stand for blocks, and have no nugget.
    """
    dtype, size = jax.dtypes.canonicalize_dtype(float), len(nodes.position[0])
    ndim = len(kriging.setting.origin)
    nodes, (structures, nugget) = cast(nodes, dtype), _parts(cast(kriging.model, dtype), ndim)
    variable = np.zeros(size, np.int32) if nodes.variable is None else nodes.variable
    site = _on_host(lambda at: first_equal(np.stack(at, axis=1)), _integers(size), nodes.position)
    paths: dict[int, Path] = {}
    factors = []
    for structure, ellipse in structures:
        of_structure = cast(Kriging(_setting(kriging.setting, structure, variables), structure), dtype)
        if size <= MOST_EXACT:
            factors.append(Factor(_head(of_structure, nodes, np.arange(size, dtype=np.int32))))
            continue
        if isinstance(ellipse, ModelTerm):
            path = _path_of_term(nodes, ellipse, kriging.setting, variables, execution)
            factors.append(_along(of_structure, nodes, path, execution))
            continue
        if id(ellipse) not in paths:
            paths[id(ellipse)] = _path(nodes, site, ellipse, ndim, variables, execution)
        factors.append(_along(of_structure, nodes, paths[id(ellipse)], execution))
    if nugget is not None:
        nugget = take(_root(nugget), variable) * (nodes.is_point & (np.arange(size) < points))[:, None]
    prior = Prior(tuple(factors), nugget, site)
    if is_traced(prior):
        return prior
    spreads = [part for factor in factors for part in (factor.head[-1], factor.deviation)]
    if any(np.isnan(part).any() for part in spreads if part is not None):
        raise ValueError(
            f"{kriging.model} is not positive definite on these data and targets, so no field has it as its "
            "covariance: use another model"
        )
    return replicate(prior, drawing_devices(execution))


def _parts(model: Covariance, ndim: int) -> tuple[list[tuple[Covariance, _Nearness]], Array | None]:
    """Return the structures, each with what measures nearness for it, and the matrix of nuggets."""
    if isinstance(model, Coregionalization):
        terms = [
            (a, b)
            for member, b in zip(model.structures, model.matrices, strict=True)
            for a in member.structures
        ]
    elif isinstance(model, Model):
        terms = [(part, np.ones((1, 1), np.float32)) for part in model.structures]
    else:
        parts = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Anisotropy))
        return [(model, next((part for part in parts if isinstance(part, Anisotropy)), None))], None
    nuggets = [part.sill * (matrix + matrix.T) / 2 for part, matrix in terms if isinstance(part, Nugget)]
    structures: list[tuple[Covariance, _Nearness]] = [
        (
            term.model if isinstance(model, Model) else Coregionalization([(term.model, matrix)]),
            term if part._axes or isinstance(part, Composite | Periodic) else part._ellipse,
        )
        for part, matrix in terms
        if not isinstance(part, Nugget)
        for term in terms_of(part, ndim)
    ]
    return structures, sum(nuggets[1:], nuggets[0]) if nuggets else None


def _root(matrix: Float[Array, "v v"]) -> Float[Array, "v v"]:
    """Return the Cholesky factor of a small matrix that may be singular."""
    xp, columns, floor = namespace(matrix), [], 64 * jnp.finfo(matrix.dtype).eps * matrix.diagonal()
    for step in range(len(matrix)):
        kept = matrix[step, step] > floor[step]
        columns.append(xp.where(kept, matrix[step] / safe_sqrt(xp.where(kept, matrix[step, step], 1)), 0))
        matrix = matrix - xp.outer(columns[-1], columns[-1])
    return xp.stack(columns, axis=1)


def _setting(given: Setting, model: Covariance, variables: int) -> Setting:
    """Return the setting with the least drift that the model needs, since the field itself has none."""
    terms = tuple(
        Term(variable, powers)
        for variable, order in enumerate(model._orders[:variables])
        for powers in (monomials(order, len(given.origin)) if order >= 0 else ())
    )
    return replace(given, terms=terms, degree=None, block=None, predict=0)


def _head(kriging: Kriging, nodes: Sites, rows: Int[Array, " h"]) -> Float[Array, "h h"]:
    """Return the factor of the joint covariance of these nodes, which are drawn exactly."""
    size, padded = len(rows), system_bucket(len(rows))
    spread = np.minimum(np.arange(padded), size - 1)
    head_nodes = jax.tree.map(partial(take, rows=take(rows, spread)), nodes)
    lower = call_tuned(
        joint_factor, kriging, head_nodes, pad_rows(np.arange(size, dtype=np.int32), padded, -1)
    )
    return (lower if is_traced(lower) else np.asarray(lower))[:size, :size]


def _path(
    nodes: Sites, site: Array, ellipse: Anisotropy | None, ndim: int, variables: int, execution: Execution
) -> Path:
    """Return the order in which the nodes are drawn, with the earlier neighbours of each."""
    size, kinds, count = len(site), variables + (nodes.direction is not None), _NEIGHBORS[min(ndim, 3)]

    def plan(nodes: Sites, site: np.ndarray, ellipse: Anisotropy | None) -> Path:
        kind = np.where(nodes.is_point, 0 if nodes.variable is None else nodes.variable, variables)
        kind = np.broadcast_to(kind, size)
        twin = first_equal(np.column_stack([site, kind, *(nodes.direction or ())])) if kinds > 1 else site
        points = np.stack(to_isotropic(ellipse, nodes.position), axis=1)
        return plan_path(points, kind, twin, kinds, count, _HEAD, threads_of(execution))

    like = Path(_integers(size), _integers(size, kinds * count), _integers(size))
    return _on_host(plan, like, nodes, site, ellipse)


def _path_of_term(
    nodes: Sites, term: ModelTerm, setting: Setting, variables: int, execution: Execution
) -> Path:
    """Return the path in the term's own space, where nodes that differ only along other axes are one."""
    placed = replace(nodes, position=term.own_space(nodes.position, setting.geographic))
    site = _on_host(
        lambda at: first_equal(np.stack(at, axis=1)), _integers(len(nodes.position[0])), placed.position
    )
    return _path(placed, site, None, len(placed.position), variables, execution)


def _along(kriging: Kriging, nodes: Sites, path: Path, execution: Execution) -> Factor:
    """Return the factor of one structure along a path: an exact head, and then kriging weights."""
    size, width = path.neighbors.shape
    solver, traced = solver_for(execution, width), is_traced(kriging, nodes, path)
    head, batch = _head(kriging, nodes, path.order[:_HEAD]), tile_size(execution, solver, width, traced)
    kriging = replace(kriging, setting=replace(kriging.setting, solver=solver))
    nodes = jax.tree.map(partial(take, rows=path.order), nodes)
    waves = None
    if not (on_cpu(execution) or is_traced(path)):
        waves = Waves.of(np.asarray(path.wave_end), _HEAD, reduced(_WIDEST_WAVE, _HEAD))
    if traced or waves is not None:
        weights, deviation = tuned(_conditionals_at_once, (3,))(kriging, nodes, path.neighbors, batch)
    else:
        device = devices_of(execution)[:1]
        kernel = compiled(conditionals, device, steps_of(execution, solver))
        step = _TILES_A_CALL * batch
        table = jax.device_put(pad_rows(nodes, table_bucket(size)), device[0])

        def solve(start: int) -> list[Array]:
            rows = np.minimum(np.arange(start, start + step, dtype=np.int32), size - 1).reshape(-1, batch)
            found = kernel(kriging, table, take(path.neighbors, rows), rows)
            return [array.reshape(step, *array.shape[2:])[: size - start] for array in found]

        parts = in_threads(solve, range(_HEAD, size, step), threads_of(execution), False)
        weights, deviation = (
            np.concatenate([np.zeros_like(pieces[0], shape=(_HEAD, *pieces[0].shape[1:])), *pieces])
            for pieces in zip(*parts, strict=True)
        )
    return Factor(head, path, weights, deviation, namespace(path).argsort(path.order).astype(np.int32), waves)


def _conditionals_at_once(
    kriging: Kriging, nodes: Sites, neighbors: Int[Array, "n k"], most: int
) -> list[Array]:
    """Return each node's weights and deviation, which are 0 in the head, from tiles of at `most` nodes."""
    count = len(neighbors) - _HEAD
    tiles = -(-count // most)
    rows = _HEAD + jnp.minimum(jnp.arange(tiles * -(-count // tiles), dtype=jnp.int32), count - 1)
    found = conditionals(kriging, nodes, lookup(neighbors, rows.reshape(tiles, -1)), rows.reshape(tiles, -1))
    flat = [array.reshape(len(rows), *array.shape[2:])[:count] for array in found]
    return [jnp.pad(array, [(_HEAD, 0)] + [(0, 0)] * (array.ndim - 1)) for array in flat]


def _on_host(function: Callable[..., Tree], like: Tree, *arguments: object) -> Tree:
    """Make a discrete choice with NumPy, by a callback under tracing, so that it is the same either way."""
    if not is_traced(arguments):
        return function(*arguments)
    return jax.pure_callback(
        lambda *given: function(*jax.tree.map(np.asarray, given)),
        like,
        *lax.stop_gradient(arguments),
        vmap_method="sequential",
    )


def _integers(*shape: int) -> Int[np.ndarray, "..."]:
    """Return a placeholder of this shape, which gives `_on_host` the type of a result."""
    return np.broadcast_to(np.int32(0), shape)
