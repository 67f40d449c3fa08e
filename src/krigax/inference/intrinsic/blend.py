"""The default rule: a few candidate covariances, averaged by their likelihood in each neighbourhood."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from krigax.base.arrays import Array
from krigax.engine.kriging import Predictor
from krigax.engine.observations import Neighborhoods, Sites, lookup
from krigax.engine.outcome import Outcome, data_status, flag
from krigax.engine.status import Status
from krigax.geometry.anisotropy import Anisotropy
from krigax.inference.intrinsic.candidates import set_up
from krigax.inference.intrinsic.shapes import BLEND_SHAPES
from krigax.inference.intrinsic.units import Answer, outcome_of

# Real fields are less Gaussian than the likelihood assumes, so its verdict is softened.
_TEMPER = 0.6
_CAUTION = 2
_FLOOR = 0.02


class Shortlist(eqx.Module):
    """What the whole survey suggests. Each leaf has a leading axis of cross-validation folds."""

    candidates: Array  # (count, 1 + shapes)
    length: Array
    anisotropy: Anisotropy | None


class Blend(Predictor):
    shortlist: Shortlist
    family: str = eqx.field(static=True)
    least_order: int = eqx.field(static=True)

    @property
    def reads_labels(self) -> bool:
        return len(self.shortlist.length) > 1

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        shapes = BLEND_SHAPES[self.family]
        names = ("nugget", *dict.fromkeys(shape.coefficient for shape in shapes))
        names += ("b",) if any(shape.rate for shape in shapes) else ()
        ellipse = ("azimuth", "ratio", "vertical_ratio")[: len(self.setting.origin)]
        return names if self.shortlist.anisotropy is None else names + ellipse

    def __call__(self, data: Neighborhoods, targets: Sites, jitter: Array) -> Outcome:
        setting, batch = self.setting, data.rows.shape[1]
        fold = targets.label[0] % len(self.shortlist.length) if self.reads_labels else jnp.zeros(1, jnp.int32)
        own = jax.tree.map(lambda leaf: lookup(leaf, fold), self.shortlist)
        length, anisotropy = jax.tree.map(lambda leaf: leaf[None, None], (own.length, own.anisotropy))
        bench = set_up(setting, self.family, self.least_order, data, targets, length, anisotropy)
        candidates = jnp.broadcast_to(jnp.moveaxis(own.candidates, 0, -1), (*own.candidates.shape[1:], batch))
        trials = lax.map(lambda candidate: bench.attempt(candidate, jitter), candidates)
        answered = jnp.isfinite(trials.likelihood).any(axis=0)
        weight = _weights(jnp.where(answered[None], trials.likelihood, 0), trials.variance, bench.trust)
        estimate = (weight * trials.estimate).sum(axis=0)
        variance = (weight * (trials.variance + (trials.estimate - estimate[None]) ** 2)).sum(axis=0)
        # Candidates that tie but for rounding, as on constant data, go to the earlier one.
        first = jnp.argmax(trials.likelihood >= trials.likelihood.max(axis=0)[None] - 1e-6, axis=0)
        best = jnp.arange(len(candidates))[:, None] == first[None]
        candidate = (best[:, None] * candidates).sum(axis=0)
        amplitude, pivot = (jnp.where(best, part, 0).sum(axis=0) for part in (trials.amplitude, trials.pivot))
        drift = replace(bench.drift, kept=bench.drift.kept | ~bench.required[:, None])
        status = data_status(setting, data, drift) | flag(~answered[None], Status.NOT_POSITIVE_DEFINITE)
        order = jnp.maximum((best & trials.has_trend).any(axis=0), self.least_order)
        structure = self._coefficients(candidate, amplitude * setting.spread[0] ** 2, own)
        return outcome_of(setting, data, targets, Answer(estimate, variance, order, structure), status, pivot)

    def _coefficients(self, candidate: Array, amplitude: Array, own: Shortlist) -> Array:
        """One candidate in the user's units, (batch, names)."""
        named = dict.fromkeys(self.coefficient_names, 0 * amplitude) | {"nugget": candidate[0] * amplitude}
        for weight, shape in zip(candidate[1:], BLEND_SHAPES[self.family], strict=True):
            named[shape.coefficient] += weight * amplitude / own.length**shape.power
            if shape.rate:
                named["b"] += (weight != 0) * shape.rate / own.length
        for name in {"azimuth", "ratio", "vertical_ratio"} & named.keys():
            named[name] += getattr(own.anisotropy, name) % 180
        return jnp.stack(list(named.values()), axis=1)


def _weights(likelihood: Array, variance: Array, trust: Array) -> Array:
    """Of the candidates at each target. Far from the data, where a smooth candidate would run off along the
    local slope, the likelihood gives way to a preference for a small variance.
    """
    sound = jnp.isfinite(likelihood)[:, None]
    # The floor keeps the logarithm finite at a datum, where a variance falls to 0.
    variance = jnp.maximum(variance, 0)
    doubt = jnp.log(
        variance + _FLOOR * variance.mean(axis=0, keepdims=True) + jnp.finfo(variance.dtype).eps ** 2
    )
    vote = (
        trust[None] * _TEMPER * jnp.where(sound, likelihood[:, None], 0)
        - (1 - trust[None]) * _CAUTION * doubt
    )
    return jax.nn.softmax(jnp.where(sound, vote, -jnp.inf), axis=0)
