"""The posterior of a form's parameters, from the likelihoods of blocks of data taken as independent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from krigax.base.typing import Array, Scalar
from krigax.engine.kriging import Kriging
from krigax.engine.likelihood import exact_terms
from krigax.engine.observations import Neighborhoods, Observations, gather
from krigax.engine.setting import Setting
from krigax.engine.system import Solution, System
from krigax.fitting.minimize import Minimum, minimize
from krigax.fitting.steps import Expansion, ScoringSteps
from krigax.models.model import Model
from krigax.problem.job import Job
from krigax.runtime.buckets import pad_rows

BLOCK_SIZE, MOST_BLOCKS = 192, 17
_JITTER = np.full((1, 1), 1e-10)
_MOST_STEPS = 40
# A gain in the log-posterior that is not worth another step.
_NEGLIGIBLE = 0.2


class Prior(NamedTuple):
    """A normal distribution of a parameter's logarithm, about a usual value."""

    usual: Scalar
    spread: Scalar


class Form(eqx.Module):
    """A family of models, whose parameters are positive numbers with a prior each."""

    priors: dict[str, Prior]

    def built(self, named: Mapping[str, Scalar]) -> Model:
        """Return the model with these parameters. It can be traced."""
        raise NotImplementedError

    def named(self, vector: Float[Array, " free"]) -> dict[str, Scalar]:
        """Return the parameters whose logarithms are `vector` away from their usual values."""
        exp = np.exp if isinstance(vector, np.ndarray) else jnp.exp
        return {name: self.priors[name].usual * exp(vector[i]) for i, name in enumerate(sorted(self.priors))}


class Blocks(eqx.Module):
    """The rows of each block, as a table of their own."""

    setting: Setting
    table: Observations
    rows: Int[Array, "blocks size"]
    count: Int[Array, ""]  # of the blocks that are in use
    weights: Float[Array, " blocks"]

    @classmethod
    def of(cls, job: Job, chosen: list[np.ndarray], extremes: np.ndarray | None = None) -> Blocks:
        """Return the blocks of these rows, weighted so that a datum counts once however many hold it.

        The `extremes` were picked from all the data, so they count only by the share that the blocks sample.
        """
        sampled = len(np.unique(np.concatenate(chosen)))
        weights = [sampled / sum(map(len, chosen))] * len(chosen)
        if extremes is not None:
            chosen, weights = [*chosen, extremes], [*weights, sampled / job.size]
        used = np.concatenate(chosen)
        starts = np.cumsum([0, *map(len, chosen)])
        rows = np.stack([pad_rows(np.arange(*ends), BLOCK_SIZE, -1) for ends in pairwise(starts)])
        table = jax.tree.map(lambda column: column[used], job.table)
        return cls(
            replace(job.predictor.setting.for_fitting(), coefficients=False),
            pad_rows(replace(table, sites=replace(table.sites, censoring=None)), MOST_BLOCKS * BLOCK_SIZE),
            pad_rows(rows.astype(np.int32), MOST_BLOCKS, -1),
            np.asarray(len(chosen), np.int32),
            pad_rows(np.array(weights), MOST_BLOCKS),
        )


def most_probable(form: Form, blocks: Blocks, start: Float[np.ndarray, " free"] | None = None) -> Minimum:
    """Return the mode of the posterior, from the usual values or from `start`."""
    count = len(form.priors)
    rule = ScoringSteps(_no_details, (1.0,) * count)
    return minimize(_expansion, rule, np.zeros(count) if start is None else start, _MOST_STEPS, form, blocks)


def _no_details(vector: Array) -> None:
    return None


def _expansion(vector: Float[Array, " free"], form: Form, blocks: Blocks) -> Expansion:
    """Return the negative log-posterior, its gradient, and the average information for its curvature."""

    def add(number: Array, total: tuple[Array, ...]) -> tuple[Array, ...]:
        data = gather(blocks.table, jnp.asarray(blocks.rows)[number][:, None])
        parts = _of_block(vector, form, blocks.setting, data)
        return tuple(
            sum_ + jnp.asarray(blocks.weights)[number] * part for sum_, part in zip(total, parts, strict=True)
        )

    precision = jnp.stack([form.priors[name].spread for name in sorted(form.priors)]) ** -2.0
    prior = (precision * vector**2).sum() / 2, precision * vector, jnp.diag(precision)
    loss, gradient, curvature = lax.fori_loop(0, blocks.count, add, prior)
    return Expansion(loss, gradient, curvature, jnp.full_like(loss, _NEGLIGIBLE), None)


def _of_block(
    vector: Float[Array, " free"], form: Form, setting: Setting, data: Neighborhoods
) -> tuple[Array, ...]:
    """Return one block's negative log-likelihood, its gradient and its average information."""

    def system_at(point: Array) -> System:
        return Kriging(setting, form.built(form.named(point))).system(data, _JITTER)

    def loss_at(point: Array) -> tuple[Array, Solution]:
        terms, solution = exact_terms(setting.solver, system_at(point), data)
        return -terms.log_likelihood, solution

    (loss, solution), gradient = jax.value_and_grad(loss_at, has_aux=True)(vector)
    weights = solution.weights[:, 0, 0]
    changes = jax.jacfwd(lambda point: (system_at(point).matrix[..., 0] * weights[None]).sum(axis=1))(vector)
    constraints = jnp.zeros((len(solution.multipliers), len(vector), 1))
    answers = solution.factored.solve(changes[..., None], constraints).weights[..., 0]
    return loss, gradient, changes.T @ answers / 2
