"""Each verb as a function of three numbers, for the tests of JAX's transformations.

The numbers move the model, the values and the targets, and the function returns a flat array.
"""

from functools import cache

import numpy as np

import krigax as kx
from krigax.base.arrays import namespace

RANDOM = np.random.default_rng(0)
X, T = RANDOM.uniform(0, 100, (20, 2)), RANDOM.uniform(10, 90, (4, 2))
Z = np.sin(X[:, 0] / 20) + np.cos(X[:, 1] / 30) + 0.1 * RANDOM.normal(size=20)
MANY = RANDOM.uniform(0, 100, (1100, 2))
del RANDOM
SQUARE = [[20, 20], [60, 20], [60, 70], [20, 70]]


def model(x):
    return kx.Nugget(0.1) + kx.Exponential(1, scale=30 + x[0])


def values(x):
    return Z.astype(x.dtype) + x[1] * np.cos(X[:, 0]).astype(x.dtype)


def targets(x):
    return T.astype(x.dtype) + x[2] * np.cos(T).astype(x.dtype)


def flat(*arrays):
    return namespace(arrays).concatenate([array.ravel() for array in arrays])


def both(result):
    return flat(result.estimate, result.variance)


@cache
def site(kind):
    return kx.condition(*((MANY, np.sin(MANY[:, 0] / 9)) if kind == "patches" else (X, Z)), model([0]))


def cokriged(x, **options):
    variables = [kx.Variable(X, values(x)), kx.Variable(X[::2] + 3, Z[::2] ** 2)]
    return both(kx.cokrige(variables, targets(x), kx.Correlated(model(x), model(x), 0.5), **options))


def averaged(x, **options):
    result = kx.krige_polygons(X, values(x), [SQUARE], model(x), **options)
    return flat(result.mean, result.mean_se)


def conditioned_inside(x, **options):
    made = kx.condition(X, values(x), model(x), **options)
    return flat(both(made.predict(targets(x))), made.log_likelihood())


VERBS = {
    "dense": lambda x, **o: both(kx.krige(X, values(x), targets(x), model(x), **o)),
    "nearest": lambda x, **o: both(kx.krige(X, values(x), targets(x), model(x), neighbors=8, **o)),
    "patches": lambda x, **o: both(kx.krige(MANY, np.sin(MANY[:, 0] / 9), targets(x), model(x), **o)),
    "default": lambda x, **o: both(kx.krige(X, values(x), targets(x), **o)),
    "cokrige": cokriged,
    "covariance": lambda x, **o: flat(
        kx.krige(X, values(x), targets(x), model(x), covariance=True, **o).covariance
    ),
    "simulate": lambda x, **o: flat(
        kx.simulate(X, values(x), targets(x), model(x), size=2, **o).realizations
    ),
    "cross_validate": lambda x, **o: both(kx.cross_validate(X, values(x), model(x), **o)),
    "log_likelihood": lambda x, **o: flat(kx.log_likelihood(X, values(x), model(x), **o)),
    "polygons": averaged,
    "indicators": lambda x, **o: flat(
        kx.krige_indicators(X, Z, targets(x), [0, 1], model(x), **o).uncorrected
    ),
    "condition": conditioned_inside,
    "site.predict": lambda x: both(site("patches").predict(targets(x))),
    "site.sample": lambda x: flat(site("dense").sample(targets(x), normals=x[1] + np.ones(4)).realizations),
}
