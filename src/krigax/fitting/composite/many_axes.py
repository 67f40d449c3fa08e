"""The default's model in more than three dimensions, and the blocks of data that it is fitted to."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from krigax.base.typing import Scalar
from krigax.fitting.composite.likelihood import BLOCK_SIZE, MOST_BLOCKS, Form, Prior
from krigax.models.automatic import MixedMatern
from krigax.models.bounded import Nugget
from krigax.models.model import Model


class AxesForm(Form):
    """A nugget, and one structure with a scale for each axis."""

    @classmethod
    def of(cls, points: Float[np.ndarray, "n d"], values: Float[np.ndarray, " n"]) -> AxesForm:
        """Return the form with priors in the data's own units."""
        variance, spreads = values.var() or 1.0, _spreads(points) * np.sqrt(points.shape[1])
        priors = {"sill": (variance, 3.0), "nugget": (variance / 30, 3.0), "odds": (2.0, 1.5)}
        priors |= {f"scale {axis:03}": (spread, 2.0) for axis, spread in enumerate(spreads)}
        return cls({name: Prior(*np.array(prior)) for name, prior in priors.items()})

    def built(self, named: Mapping[str, Scalar]) -> Model:
        smoothness = 0.5 + 2 * named["odds"] / (1 + named["odds"])
        return Nugget(named["nugget"]) + MixedMatern(named["sill"], _scales(named), smoothness)


def axes_blocks(points: Float[np.ndarray, "n d"]) -> list[np.ndarray]:
    """Return blocks of rows, which are in turn neighbours and a random sample."""
    size, random = len(points), np.random.default_rng(0)
    if size <= BLOCK_SIZE:
        return [np.arange(size)]
    scaled, chosen = points / _spreads(points), []
    for number in range(min(MOST_BLOCKS, 2 * size // BLOCK_SIZE)):
        order = (
            random.random(size) if number % 2 else ((scaled - scaled[random.integers(size)]) ** 2).sum(axis=1)
        )
        chosen.append(np.sort(np.argpartition(order, BLOCK_SIZE)[:BLOCK_SIZE]))
    return chosen


def axes_findings(named: Mapping[str, Scalar], points: Float[np.ndarray, "n d"]) -> list[str]:
    """Return what the fit found, in sentences."""
    order = np.argsort(np.array(_scales(named)) / _spreads(points))
    return [
        f"From the most telling to the least, the axes are {', '.join(map(str, order))}.",
        f"The nugget has a standard deviation of {np.sqrt(named['nugget']):.3g}.",
    ]


def _scales(named: Mapping[str, Scalar]) -> list[Scalar]:
    return [named[name] for name in sorted(named) if name.startswith("scale")]


def _spreads(points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " d"]:
    spreads = points.std(axis=0)
    return np.where(spreads > 0, spreads, 1)
