"""The default's model of a monitoring network, and the blocks of data that it is fitted to."""

from __future__ import annotations

from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float
from scipy import special
from scipy.spatial import cKDTree

from krigax.base.numbers import significant
from krigax.base.times import YEAR
from krigax.base.typing import Scalar
from krigax.fitting.composite.likelihood import BLOCK_SIZE, MOST_BLOCKS, Form, Prior
from krigax.models.automatic import MixedMatern, scales_in_range
from krigax.models.bounded import Nugget
from krigax.models.model import Model
from krigax.models.periodic import Periodic

# A yearly cycle is sought in a record this long, and kept if it is this share of a station's variance.
_LEAST_SPAN, _LEAST_CYCLE = 1.05 * YEAR, 0.01
# The variances of the parts that do not change with time.
LASTING = ("map", "detail", "offset")
# The spreads of the priors of a variance, a scale and the odds of a smoothness.
_VARIANCE, _SCALE, _SMOOTHNESS = 3.0, 1.5, 1.5
# A step between visits is extreme past this many deviations, and is fitted with this many visits around it.
_EXTREME, _AROUND = 6, 64
# The stations in each kind of block. The first has visits from the whole record, and the others a run.
_STATIONS_IN_BLOCK = (8, 24, 96, 6, 48, 12)


class Network:
    """The rows of a table as visits to stations. The last column of `points` is time."""

    def __init__(self, points: Float[np.ndarray, "n e"], values: Float[np.ndarray, " n"]) -> None:
        self.points, self.time, self.values = points, points[:, -1], values
        # The table is in the order of its coordinates, so a station's visits follow one another in time.
        self.again = (points[1:, :-1] == points[:-1, :-1]).all(axis=1)
        self.station = np.concatenate([[0], np.cumsum(~self.again)])
        self.starts = np.flatnonzero(np.diff(self.station, prepend=-1))
        self.visits = np.bincount(self.station)
        self.tree = cKDTree(points[self.starts, :-1])

    @property
    def extent(self) -> float:
        return float(np.ptp(self.tree.data, axis=0).max()) or 1.0

    @property
    def span(self) -> float:
        return float(np.ptp(self.time)) or 1.0

    @property
    def interval(self) -> float:
        """The usual time between two visits to a station."""
        steps = np.diff(self.time)[self.again]
        return float(np.median(steps[steps > 0])) if steps.any() else self.span / 30

    @property
    def variances(self) -> tuple[float, float, float]:
        """The variance between the stations, that within one, and half that of a step between visits."""
        total = float(self.values.var()) or 1.0
        if 4 * self.again.sum() < len(self.values):
            return total / 2, total / 2, total / 4
        means = np.bincount(self.station, self.values) / self.visits
        within = ((self.values - means[self.station]) ** 2).sum() / self.again.sum()
        step = (np.diff(self.values)[self.again] ** 2).mean() / 2
        return max(means.var(), total / 100), max(within, 1e-8 * total), max(step, 1e-8 * total)

    def blocks(self) -> tuple[list[np.ndarray], np.ndarray | None]:
        """Return blocks of rows, and the rows around any extreme steps that they miss.

        The blocks are long records of a few stations, short ones of many, and some between.
        """
        size, random = len(self.time), np.random.default_rng(0)
        if size <= BLOCK_SIZE:
            return [np.arange(size)], None
        count, uses, chosen = min(MOST_BLOCKS - 1, 2 + 2 * size // BLOCK_SIZE), np.zeros(size), []
        dates, date = np.unique(self.time, return_inverse=True)
        for number in range(count):
            some = random.integers(size, size=20)
            centre, kind = some[uses[some].argmin()], number % (len(_STATIONS_IN_BLOCK) + 2)
            if kind == len(_STATIONS_IN_BLOCK) or 2 * self.tree.n > size > 0 == kind % 2:
                lags = (self.points - self.points[centre]) / np.append([self.extent] * self.tree.m, self.span)
                rows = np.argpartition((lags**2).sum(axis=1), BLOCK_SIZE)[:BLOCK_SIZE]
            elif kind > len(_STATIONS_IN_BLOCK):
                rows = np.argpartition(
                    np.abs(self.time - self.time[centre]) + 1e-6 * self.span * random.random(size), BLOCK_SIZE
                )[:BLOCK_SIZE]
            else:
                remoteness = np.abs(dates - self.time[centre]) if kind else random.random(len(dates))
                rows = self._around(centre, _STATIONS_IN_BLOCK[kind], remoteness[date])
            uses[rows] += 1
            chosen.append(np.sort(rows))
        return chosen, self._extremes((uses[1:] > 0) & (uses[:-1] > 0))

    def _extremes(self, sampled: Bool[np.ndarray, " steps"]) -> np.ndarray | None:
        """Return the visits around the greatest steps that were not `sampled`, if any is extreme.

        One wild station can hold most of the variance, and a fit that missed it would be far too sure.
        """
        squares = np.where(self.again & ~sampled, np.diff(self.values) ** 2, 0)
        steps = np.argsort(-squares)[:BLOCK_SIZE]
        steps = steps[squares[steps] > _EXTREME**2 * 2 * self.variances[2]]
        rows = np.clip(steps[:, None] + np.arange(_AROUND) + 1 - _AROUND // 2, 0, len(self.time) - 1)
        distinct, first = np.unique(rows[self.station[rows] == self.station[steps, None]], return_index=True)
        return np.sort(distinct[np.argsort(first)[:BLOCK_SIZE]]) if steps.size else None

    def _around(self, centre: int, stations: int, remoteness: Float[np.ndarray, " n"]) -> np.ndarray:
        """Return a block of the least remote visits to about this many stations nearest to a row."""
        near = self.tree.query(self.points[centre, :-1], np.arange(min(BLOCK_SIZE, self.tree.n)) + 1)[1]
        rows, order = [], []
        for rank, station in enumerate(near):
            record = self.starts[station] + np.arange(self.visits[station])
            rows.append(record[np.argsort(remoteness[record], kind="stable")[:BLOCK_SIZE]])
            order.append(np.maximum(rank / stations, np.arange(len(rows[-1])) * stations / BLOCK_SIZE))
        return np.concatenate(rows)[np.argsort(np.concatenate(order), kind="stable")[:BLOCK_SIZE]]


class NetworkForm(Form):
    """The default's model in time.

    It is the sum of a lasting map, a series that all share, two patterns that come and go, each station's
    offset and wander, a nugget, and perhaps a yearly cycle whose size varies over the map.
    """

    axes: int = eqx.field(static=True)  # of space

    @classmethod
    def of(cls, network: Network, extents: Float[np.ndarray, " d"], has_dates: bool) -> NetworkForm:
        """Return the form with priors in the network's units. `extents` are those of the axes of space."""
        (between, within, step), extent = network.variances, network.extent
        interval, slow = network.interval, np.sqrt(network.interval * network.span)
        variances = {
            "map": between,
            "detail": between / 10,
            "offset": between / 10,
            "shared": within / 5,
            "fast": step / 3,
            "slow": within / 5,
            "wander": within / 10,
            "nugget": step / 5,
        }
        scales = {
            "map scale": extent / 3,
            "detail scale": extent / 20,
            "shared time": slow,
            "fast scale": extent / 8,
            "fast time": interval,
            "slow scale": extent / 3,
            "slow time": slow,
            "wander time": slow,
        }
        scales |= {f"ratio {axis}": (extents[axis] or extent) / extent for axis in range(2, len(extents))}
        if has_dates and network.span >= _LEAST_SPAN:
            variances |= {"cycle": within / 5, "local cycle": within / 30, "own cycle": within / 30}
        priors = {name: Prior(usual, _VARIANCE) for name, usual in variances.items()}
        priors |= {name: Prior(usual, _SCALE) for name, usual in scales.items()}
        priors |= (
            {"cycle shape": Prior(1.5, 0.2), "cycle scale": Prior(extent / 3, 0.2)}
            if "cycle" in priors
            else {}
        )
        priors |= {f"{name} odds": Prior(0.5, _SMOOTHNESS) for name in ("map", "space", "time")}
        return cls({name: Prior(*np.array(prior)) for name, prior in priors.items()}, len(extents))

    def built(self, named: Mapping[str, Scalar]) -> Model:
        space, time = range(self.axes), self.axes
        smoothness = {name: _smoothness(named[f"{name} odds"]) for name in ("map", "time")}
        # Passing patterns are kept rough, since smooth ones overshoot beside a station that jumps.
        smoothness["space"] = _smoothness(named["space odds"], 1.5)

        def in_space(sill: Scalar, name: str, smoothness: Scalar) -> Model:
            scale = named[f"{name} scale"] * _per_range(smoothness)
            further = [scale * named[f"ratio {axis}"] for axis in space[2:]]
            return MixedMatern(sill, [scale, scale, *further] if further else scale, smoothness).on(*space)

        def in_time(sill: Scalar, name: str, smoothness: Scalar) -> Model:
            return MixedMatern(sill, named[f"{name} time"] * _per_range(smoothness), smoothness).on(time)

        model = (
            in_space(named["map"], "map", smoothness["map"])
            + in_space(named["detail"], "detail", smoothness["map"])
            + in_time(named["shared"], "shared", smoothness["time"])
            + in_space(named["fast"], "fast", smoothness["space"]) * in_time(1, "fast", 0.5)
            + in_space(named["slow"], "slow", smoothness["space"]) * in_time(1, "slow", 0.5)
            + Nugget(named["offset"]).on(*space)
            + Nugget(named["wander"]).on(*space) * in_time(1, "wander", 0.5)
            + Nugget(named["nugget"])
        )
        if "cycle" not in named:
            return model
        cycle = Periodic(1, YEAR, named["cycle shape"]).on(time)
        local = in_space(named["local cycle"], "cycle", smoothness["space"]) + Nugget(named["own cycle"]).on(
            *space
        )
        return model + named["cycle"] * cycle + local * cycle

    def without_faint_cycle(self, named: Mapping[str, Scalar], network: Network) -> NetworkForm:
        """Return the form with no yearly cycle, if the fitted one is too faint to matter."""
        if "cycle" not in named or _cycle_variance(named) >= _LEAST_CYCLE * network.variances[1]:
            return self
        return NetworkForm(
            {name: prior for name, prior in self.priors.items() if "cycle" not in name}, self.axes
        )


def _smoothness(odds: Scalar, most: float = 2.5) -> Scalar:
    return 0.5 + (most - 0.5) * odds / (1 + odds)


def _per_range(smoothness: Scalar) -> Scalar:
    """Return the factor of a scale that keeps the range of a structure as it is at a smoothness of 1/2."""
    return scales_in_range(0.5) / scales_in_range(smoothness)


def _cycle_variance(named: Mapping[str, Scalar]) -> float:
    """Return the variance of the yearly cycle about its own mean."""
    varying = 1 - special.i0e(named["cycle shape"] ** -2.0)
    return float(varying * (named["cycle"] + named["local cycle"] + named["own cycle"]))


def network_findings(named: Mapping[str, Scalar], network: Network, length: str, time: str) -> list[str]:
    """Return what the fit found, in sentences. `length` and `time` are the units, each after a space."""

    def part(variance: str, scale: str | None = None, duration: str | None = None) -> str:
        reach = [f"a distance of {significant(3 * named[f'{scale} scale'], 3)}{length}"] if scale else []
        reach += [f"a time of {significant(3 * named[f'{duration} time'], 3)}{time}"] if duration else []
        return significant(np.sqrt(named[variance]), 3) + (f" over {' and '.join(reach)}" if reach else "")

    lines = [
        f"There are {len(network.time):,} data at {network.tree.n:,} places.",
        "Each part of their variation is given as a standard deviation, with its range.",
        f"The lasting map varies by {part('map', 'map')}, and by {part('detail', 'detail')}.",
        f"All places move together by {part('shared', None, 'shared')}.",
        f"Passing patterns vary by {part('fast', 'fast', 'fast')}, and by {part('slow', 'slow', 'slow')}.",
        f"A station has an offset of {part('offset')}, and wanders by {part('wander', None, 'wander')}.",
        f"The nugget is {part('nugget')}.",
    ]
    return lines + (
        [f"A yearly cycle varies by {np.sqrt(_cycle_variance(named)):.3g}."] if "cycle" in named else []
    )
