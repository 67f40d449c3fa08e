"""Every pair of options, against the dense reference: it works, or it is refused by name."""

from functools import partial
from itertools import combinations, product

import geopandas as gpd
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

    def arguments(self, stretch):
        """The data, the model and the options."""
        on, ellipse = self.on, kx.Anisotropy(30, 0.5) if "anisotropy" in self.on else None
        shape = (
            (lambda sill: kx.Power(sill / self.unit**stretch, stretch))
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
        if "cokriging" in on:
            variables = [
                kx.Variable(x, z, **own, **e) for x, z, e in zip(self.coords, self.values, extra, strict=True)
            ]
            return [variables], kx.Coregionalization([(kx.Nugget(1), NUGGETS), (shape(1), SILLS)]), shared
        return [self.coords[0], self.values[0]], kx.Nugget(0.2) + shape(2), own | extra[0] | shared

    def result(self, stretch=1.2, **more):
        data, model, options = self.arguments(stretch)
        if "validation" in self.on:
            return kx.cross_validate(*data, model, **options, **more)
        return (kx.cokrige if "cokriging" in self.on else kx.krige)(
            *data, self.targets, model, **options, **more
        )

    def ours(self, stretch):
        result = self.result(stretch)
        return result.estimate, result.variance

    def expected(self, stretch):
        on, mean = self.on, 0.3 * ("mean" in self.on)
        plain = reference.haversine if "geographic" in on else reference.euclidean
        ellipse = reference.elliptic_arc if "geographic" in on else reference.elliptic
        metric = ellipse(30, 0.5) if "anisotropy" in on else plain
        profile = (
            (lambda h: -((h / self.unit) ** stretch))
            if "unbounded" in on
            else reference.spherical(1, self.reach * stretch)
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


@pytest.mark.exhaustive(
    "anisotropy+mean+noise+fields+boundaries+geographic+cokriging+validation+grad",
    "mean+block+noise+barriers+3-D+cokriging+grad",
    "unbounded+drift+covariates+search+block+noise+fields+boundaries+barriers+geographic+cokriging+grad",
    "anisotropy+drift+covariates+noise+barriers+3-D+cokriging+validation+grad",
    "unbounded+drift+search+fields+barriers+3-D+cokriging+validation+grad",
)
@pytest.mark.slow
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
    plain = case.expected if close["rtol"] else case.ours
    assert_allclose(slope, np.subtract(plain(1.2 + 1e-6), plain(1.2 - 1e-6)).sum() / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(("pair", "message"), REFUSED.items(), ids=["+".join(pair) for pair in REFUSED])
def test_other_pairs_are_refused_by_name(pair, message):
    assert pair in PAIRS
    with pytest.raises(ValueError, match=message):
        Case(pair).ours(1.2)


# What builds on kriging is checked against the kriging above. Between them, these sets hold every option.
SETS = [
    {"unbounded", "drift", "covariates", "search", "noise", "fields", "geographic", "barriers"},
    {"anisotropy", "mean", "3-D", "cokriging", "block"},
    {"boundaries"},
]


def with_bounds(case):
    plain, bounded = case.result(), case.result(bounds=(-4, 4))
    assert (plain.quantile(1 - 1e-6) > 4).any()
    assert_allclose(bounded.quantile(1 - 1e-6), np.minimum(plain.quantile(1 - 1e-6), 4))


def with_transform(case):
    plain = case.result()
    case.values[0] = np.exp(case.values[0])
    assert_allclose(np.log(case.result(transform="log").quantile(0.9)), plain.quantile(0.9), atol=1e-8)


def with_covariance(case):
    result = case.result(covariance=True)
    matrices = np.moveaxis(np.atleast_3d(result.covariance), -1, 0)
    assert_allclose(np.diagonal(result.covariance).T, case.expected(1.2)[1], rtol=1e-7)
    assert np.linalg.eigvalsh(matrices).min() > 0


def with_simulate(case):
    (data, model, options), kriged = case.arguments(1.2), case.result()
    drawn = kx.simulate(*data, case.targets, model, size=2000, **options)
    assert (abs(drawn.mean - kriged.estimate) < 0.1 * np.sqrt(kriged.variance)).all()
    assert_allclose(drawn.variance, kriged.variance, rtol=0.14)


def with_polygons(case):
    data, model, options = case.arguments(1.2)
    options |= {"target_covariates": case.covariate} if "covariates" in case.on else {}
    specks = case.targets[:2, None, :2] + 1e-4 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    found = kx.krige_polygons(*data, list(specks), model, **options)
    assert_allclose(found.mean, case.result().estimate[:2], atol=1e-4)


def with_indicators(case):
    data, model, options = case.arguments(1.2)
    found = kx.krige_indicators(*data, case.targets, [0.1], model, **options)
    case.values[0] = case.values[0] <= 0.1
    assert_allclose(found.uncorrected[:, 0], case.result().estimate, atol=1e-9)


def with_geometries(case):
    plain = case.result()
    if "covariates" in case.on:
        case.covariate = lambda points: Case.covariate(case, points.get_coordinates().to_numpy())
    *case.coords, case.targets = (gpd.GeoSeries.from_xy(*own.T) for own in (*case.coords, case.targets))
    assert_allclose(case.result().estimate, plain.estimate)


# With the options that each refuses, and the words that it does so in; None where it has no such argument.
BUILT_ON = {
    with_bounds: {},
    with_transform: {"block": "block= does not combine", "boundaries": "boundaries= does not combine"},
    with_covariance: {},
    with_simulate: {},
    with_polygons: {"block": "does not combine with block", "3-D": "need 2-D data"},
    with_indicators: {"boundaries": "with boundaries=", "fields": "one value a point", "cokriging": None},
    with_geometries: {"3-D": None},
}


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:the back-transform")  # the model is not fitted to these values
@pytest.mark.parametrize("options", SETS, ids=lambda options: "+".join(sorted(options)))
@pytest.mark.parametrize("check", BUILT_ON, ids=lambda check: check.__name__)
def test_what_builds_on_kriging_takes_each_option_or_refuses_it_by_name(check, options):
    assert set.union(*SETS, {"validation", "grad"}) == {option for group in GROUPS for option in group}
    refused = BUILT_ON[check]
    check(Case(options - set(refused)))
    for option in options & {option for option, words in refused.items() if words}:
        with pytest.raises(ValueError, match=refused[option]):
            check(Case({option}))
