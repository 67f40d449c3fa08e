"""Every pair of options, against the dense reference: it works, or it is refused by name."""

from functools import partial
from itertools import combinations, product

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import krigax as kx

# Options on one line exclude each other.
GROUPS = [
    ("unbounded", "anisotropy"),
    ("drift", "mean"),
    ("covariates",),
    ("search",),
    ("block",),
    ("noise",),
    ("fields",),
    ("boundaries",),
    ("barriers",),
    ("geographic", "3-D"),
    ("cokriging",),
    ("validation",),
    ("grad",),
]
REFUSED = {
    ("unbounded", "mean"): "mean= needs a model with a sill",
    ("mean", "covariates"): "mean= does not combine with covariates=",
    ("block", "validation"): "block= does not combine with cross-validation",
    ("boundaries", "3-D"): "does not combine with 3-D",
}
PAIRS = {pair for first, second in combinations(GROUPS, 2) for pair in product(first, second)}
SILLS, NUGGETS = np.array([[2, 0.9], [0.9, 1]]), np.array([[0.2, 0.05], [0.05, 0.1]])
BARRIER = np.array([[9.3, -1], [10.4, 9.1]])


def covering_sets():
    """A few sets of options that between them hold every pair that is allowed."""
    random, waiting, chosen = np.random.default_rng(0), PAIRS - set(REFUSED), []
    while waiting:
        drawn = [[str(random.choice(g)) for g in GROUPS if random.random() < 0.6] for _ in range(400)]
        allowed = [options for options in drawn if not set(combinations(options, 2)) & set(REFUSED)]
        chosen.append(max(allowed, key=lambda options: len(set(combinations(options, 2)) & waiting)))
        waiting -= set(combinations(chosen[-1], 2))
    return chosen


class Case:
    def __init__(self, options):
        self.on, random = set(options), np.random.default_rng(1)
        self.ndim, self.count = 2 + ("3-D" in self.on), 1 + ("cokriging" in self.on)
        self.coords = [random.uniform(0, 20, (n, self.ndim)) for n in (30, 26)[: self.count]]
        self.values = [random.normal(size=(len(x), 2)) for x in self.coords]
        self.values = [z if "fields" in self.on else z[:, 0] for z in self.values]
        self.targets = self.coords[0] if "validation" in self.on else random.uniform(2, 18, (6, self.ndim))
        self.reach = 1500 if "geographic" in self.on else 14
        # A degree of latitude, in the unit of distance.
        self.unit = np.radians(reference.RADIUS) if "geographic" in self.on else 1

    def covariate(self, points):
        return np.sin(points[..., 0] / 3 + points[..., 1] / 5)

    def around(self, centre, offsets):
        if "geographic" in self.on:
            return reference.beneath_tangent_plane(centre, self.unit * np.array(offsets))
        return np.add(centre, offsets)

    def ours(self, stretch):
        on, ellipse = self.on, kx.Anisotropy(30, 0.5) if "anisotropy" in self.on else None
        shape = (
            (lambda sill: kx.Power(sill, stretch))
            if "unbounded" in on
            else (lambda sill: kx.Spherical(sill, self.reach * stretch, ellipse))
        )
        own = {"drift": 1} if "drift" in on else {"mean": 0.3} if "mean" in on else {}
        own |= {"neighbors": 12 if "search" in on else "all", "noise": 0.15 if "noise" in on else None}
        shared = {"geographic": "geographic" in on, "barriers": [BARRIER] if "barriers" in on else None}
        shared |= {"block": 2 * self.unit, "block_points": 2} if "block" in on else {}
        if "boundaries" in on:
            lines = (
                kx.FixedHead([[0, 21], [20, 21]], [1, 2], spacing=10 * self.unit),
                kx.Flux([[21, 0], [21, 20]], 4, 2, spacing=10 * self.unit, step=0.5 * self.unit),
            )
            shared["boundaries"] = lines
        if "covariates" in on and "validation" not in on:
            shared["target_covariates"] = self.covariate(self.targets)
        extra = [{"covariates": self.covariate(x)} if "covariates" in on else {} for x in self.coords]
        if {"covariates", "boundaries"} <= on:
            extra[0]["boundary_covariates"] = self.covariate
        where = () if "validation" in on else (self.targets,)
        if "cokriging" in on:
            variables = [
                kx.Variable(x, z, **own, **e) for x, z, e in zip(self.coords, self.values, extra, strict=True)
            ]
            model = kx.Coregionalization([(kx.Nugget(1), NUGGETS), (shape(1), SILLS)])
            result = (kx.cokrige if where else kx.cross_validate)(variables, *where, model, **shared)
        else:
            data = self.coords[0], self.values[0], *where, kx.Nugget(0.2) + shape(2)
            result = (kx.krige if where else kx.cross_validate)(*data, **own, **extra[0], **shared)
        return result.estimate, result.variance

    def expected(self, stretch):
        on, mean = self.on, 0.3 * ("mean" in self.on)
        plain = reference.haversine if "geographic" in on else reference.euclidean
        ellipse = reference.elliptic_arc if "geographic" in on else reference.elliptic
        metric = ellipse(30, 0.5) if "anisotropy" in on else plain
        profile = (
            (lambda h: -(h**stretch)) if "unbounded" in on else reference.spherical(1, self.reach * stretch)
        )
        pools = [
            [
                reference.point(x, variable=i, value=z - mean, noise=0.15 * ("noise" in on))
                for x, z in zip(*data, strict=True)
            ]
            for i, data in enumerate(zip(self.coords, self.values, strict=True))
        ]
        if "boundaries" in on:
            ones, halves = np.ones_like(self.values[0][0]), np.array([0.5, -0.5])
            pools.append([reference.point([x, 21], value=(1 + x / 20 - mean) * ones) for x in (0, 10, 20)])
            pools.append(
                [
                    reference.Functional(
                        self.around([21, y], [[0.5, 0], [-0.5, 0]]), halves, value=-0.05 * ones
                    )
                    for y in (0, 10, 20)
                ]
            )

        def drift(at, f):
            if "mean" in on:
                return np.zeros(0)
            row = f.weights @ reference.polynomial(f.points, int("drift" in on))
            if "covariates" in on:
                # A block's covariate is given for the whole block.
                row = np.append(
                    row, self.covariate(at) if len(f.points) > 2 else f.weights @ self.covariate(f.points)
                )
            return np.concatenate([row * (f.variable == i) for i in range(self.count)])

        def one(at):
            data = []
            for pool in pools:
                seen = [
                    f
                    for f in pool
                    if (f.centre != at).any()
                    and not ("barriers" in on and reference.crosses(at, f.centre, *BARRIER))
                ]
                data += sorted(seen, key=lambda f: plain(at[None], f.centre[None])[0, 0])[
                    : 12 if "search" in on else None
                ]
            corners = np.array(list(product((-0.5, 0.5), repeat=self.ndim)))
            target = (
                reference.Functional(self.around(at, corners), np.full(len(corners), 1 / len(corners)))
                if "block" in on
                else reference.point(at)
            )
            estimate, variance = reference.solve(
                data,
                target,
                lambda a, b, i, j: SILLS[i, j] * profile(metric(a, b)),
                NUGGETS,
                partial(drift, at),
            )
            return estimate + mean, variance + 0 * estimate

        return np.stack([one(at) for at in self.targets], axis=1)


@pytest.mark.parametrize("options", covering_sets(), ids="+".join)
def test_options_combine(options):
    case = Case(options)
    close = {"rtol": 1e-8, "atol": 1e-9}
    if "geographic" in options and {"block", "boundaries"} & set(options):
        # The tangent plane stands in for the sphere over a block or a step: here, a degree or two.
        close = {"rtol": 0, "atol": np.radians(1) ** 2}
    if "grad" not in options:
        assert_allclose(case.ours(1.2), case.expected(1.2), **close)
        return

    def total(stretch):
        estimate, variance = case.ours(stretch)
        return (estimate + variance).sum(), (estimate, variance)

    with jax.enable_x64(True):
        slope, answer = jax.jit(jax.grad(total, has_aux=True))(1.2)
    assert_allclose(answer, case.expected(1.2), **close)
    change = (case.expected(1.2 + 1e-6) - case.expected(1.2 - 1e-6)).sum()
    assert_allclose(slope, change / 2e-6, rtol=1e-5, atol=close["atol"])


@pytest.mark.parametrize(("pair", "message"), REFUSED.items(), ids=["+".join(pair) for pair in REFUSED])
def test_other_pairs_are_refused_by_name(pair, message):
    assert pair in PAIRS
    with pytest.raises(ValueError, match=message):
        Case(pair).ours(1.2)
