"""Named, seeded calls of the public interface, whose answers in release abbb5b1 are on record.

A name reads `strategy-options-verb-transformation`. Options are joined by `+`, and the verb is left out when
it is `krige`, or `cokrige` with a joint model. `answer(name)` makes the call. A part's meaning must never
change, or the record would no longer be of that call: add a new part instead.

As a script, this adds to the record the answers that it lacks, or records anew those that are named. They are
the answers of whichever krigax is on the path, so point it at a checkout of the release:

    PYTHONPATH=<checkout>/src python tests/released/calls.py [name ...]
"""

import math
import operator
import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import krigax as kx

RECORD = Path(__file__).with_name("answers_abbb5b1.npz")
MOST_NUMBERS = 48

NAMES = """
dense-ordinary-plain dense-drift+covariates-plain dense-mean+noise-plain dense-block-plain
dense-lognormal-plain dense-boxcox-plain dense-normal_score+bounds-plain dense-local_variance+smoothing-plain
dense-boundaries+gradient-plain dense-covariance-plain dense-grid+mask-plain dense-lonlat-plain dense-1d-plain
dense-3d-plain dense-float32-plain dense-repeats+noise-plain dense-power+drift-plain dense-fields-plain
dense-gaps-plain dense-gaps+local_variance-plain dense-gaps+model_each-plain dense-coregionalization-plain
dense-correlated+shared_mean-plain dense-aquifer-plain dense-coregionalization+gaps+secondary-plain
dense-ordinary-jit dense-repeats-jit_coords dense-grid+mask+block-jit dense-gaps-jit dense-ordinary-vmap_model
dense-drift+covariates-grad_model dense-coregionalization-grad dense-smooth-grad_coords
dense-ordinary-grad_without_jit

compact-ordinary-plain compact-block+drift-plain compact-fields+mean-plain

nearest-ordinary-plain nearest-drift+covariates-plain nearest-mean+noise-plain nearest-block-plain
nearest-sqrt+bounds-plain nearest-local_variance+smoothing-plain nearest-boundaries+gradient-plain
nearest-barriers-plain nearest-covariance-plain nearest-lonlat-plain nearest-3d-plain nearest-float32-plain
nearest-gaps-plain nearest-fields+model_each-plain nearest-coregionalization-plain nearest-correlated-plain
nearest-lognormal-jit nearest-barriers-jit_coords nearest-gaps-jit nearest-ordinary-vmap
nearest-ordinary-grad_model nearest-smooth-grad_targets

search-ordinary-plain search-gaps-plain search-3d-plain search-lonlat-plain search-ordinary-jit_targets

patches-ordinary-plain patches-drift+covariates+noise-plain patches-block+grid+mask-plain
patches-lognormal+local_variance-plain patches-boundaries-plain patches-barriers-plain
patches-covariance-plain patches-lonlat-plain patches-3d-plain patches-float32-plain patches-fields-plain
patches-gaps-plain patches-gaps+model_each-plain patches-coregionalization-plain patches-gaps-jit
patches-ordinary-jit_coords patches-ordinary-grad_model patches-smooth-grad_targets patches-fields-jit_targets

default-ordinary-plain default-skewed-plain default-bounds-plain default-repeats-plain
default-covariates+noise-plain default-block-plain default-lognormal-plain default-boundaries+gradient-plain
default-barriers-plain default-covariance-plain default-lonlat-plain default-1d-plain default-3d-plain
default-float32-plain default-gaps-plain default-40_fields-plain default-spline-plain default-polynomial-plain
default-polyexponential-plain default-gaps-jit default-ordinary-jit_coords default-lonlat-grad
default150-ordinary-plain default600-ordinary-plain default600-grid+mask-plain default600-ordinary-jit_targets
default_nearest-ordinary-plain

thesing-ordinary-plain

dense-ordinary-loo-plain dense-lognormal+noise-folds-plain dense-gaps-loo-plain
dense-coregionalization-loo_sites-plain dense-ordinary-loo-grad_model nearest-ordinary-loo-plain
nearest-gaps-folds-plain nearest-ordinary-spatial_folds-plain patches-ordinary-loo-plain
patches-ordinary-folds-plain patches-gaps-folds-jit default-ordinary-loo-plain default-ordinary-folds-plain
thesing-ordinary-loo-plain

dense-ordinary-simulate-plain dense-no_data-simulate-plain dense-coregionalization-simulate-plain
dense-ordinary-simulate-jit nearest-normal_score-simulate-plain nearest-fine_grid-simulate-plain
patches-ordinary-simulate-plain default-ordinary-simulate-plain

dense-ordinary-polygons-plain nearest-lognormal-polygons-plain default-ordinary-polygons-plain
dense-ordinary-indicators-plain nearest-classes-indicators-plain

dense-drift+covariates-reml-plain dense-noise-ml-plain dense-gaps-reml-plain dense-boundaries-reml-plain
dense-coregionalization-reml-plain dense-ordinary-reml-grad_model nearest-drift-reml-plain
nearest-gaps-ml-plain nearest-ordinary-reml-grad_model patches-ordinary-reml-plain

dense-drift-fit-plain nearest-ordinary-fit-plain dense-gaps-fit_each-plain

dense-grid+mask-lazy-plain patches-grid-lazy-plain default-grid-lazy-plain
""".split()  # noqa: SIM905

# The release raises an error for these. Their record comes from its plain calls, by `without_tracing`.
RAISED_IN_RELEASE = (
    "patches-gaps-jit",
    "default-gaps-jit",
    "patches-ordinary-grad_model",
    "patches-smooth-grad_targets",
)


# The data. NumPy keeps the streams of `RandomState` the same in every version, unlike those of `default_rng`.


def scattered(count, ndim, seed):
    return np.random.RandomState(seed).uniform(0, 100, (count, ndim))


def measured(coords, seed):
    """Return positive values: waves, a trend and noise."""
    random = np.random.RandomState(seed)
    waves = random.normal(0, 0.07, (coords.shape[1], 12))
    signal = np.cos(coords @ waves + random.uniform(0, 2 * np.pi, 12)).sum(axis=1) / 3
    return 4 + signal + coords[:, 0] / 100 + random.normal(0, 0.2, len(coords))


def survey(count, ndim=2, targets=16):
    """Return the data and the targets, of which the first is on a datum and the second outside the data."""
    coords, places = scattered(count, ndim, 1), scattered(targets, ndim, 2)
    places[0], places[1] = coords[3], 108
    return {"coords": coords, "values": measured(coords, 3), "targets": places}


def spherical(factors=(1, 1, 1)):
    return kx.Nugget(0.1 * factors[0]) + kx.Spherical(factors[1], 45 * factors[2])


# A strategy is the arguments that bring it about.

STRATEGIES = {
    "dense": lambda: survey(60) | {"model": spherical()},
    "compact": lambda: survey(640, targets=4000) | {"model": spherical((1, 1, 0.15))},
    "nearest": lambda: survey(60) | {"model": spherical(), "neighbors": 12},
    "search": lambda: (
        survey(60) | {"model": spherical(), "neighbors": kx.Search(12, min_count=4, radius=28, sectors=4)}
    ),
    "patches": lambda: survey(1200) | {"model": spherical()},
    "default": lambda: survey(60),
    "default150": lambda: survey(150),
    "default600": lambda: survey(600),
    "default_nearest": lambda: survey(150) | {"neighbors": 24},
    "thesing": lambda: survey(60) | {"model": kx.Intrinsic("polynomial", "ratio"), "neighbors": 16},
}


# An option takes the arguments so far, and returns those that it adds or replaces.


def fields(call, count=3):
    return {"values": np.column_stack([measured(call["coords"], 3 + field) for field in range(count)])}


def gaps(call, count=3):
    """Return fields of which all but the first lack a twelfth of their data, at random."""
    values = fields(call, count)["values"]
    values[:, 1:][np.random.RandomState(4).uniform(size=(len(values), count - 1)) < 1 / 12] = np.nan
    return {"values": values}


def covariates(call):
    def of(points):
        return np.sin(points[:, 0] / 17) * np.cos(points[:, 1] / 23)

    at_data = of(call["coords"])
    return {
        "values": call["values"] + at_data,
        "covariates": at_data,
        "target_covariates": of(call["targets"]),
    }


def repeats(call):
    coords = call["coords"].copy()
    coords[-3:] = coords[[3, 3, 10]]
    return {"coords": coords}


def lonlat(call):
    """Return the survey on about 100 km by 100 km, across the antimeridian at 60 degrees north."""

    def in_degrees(points):
        return np.column_stack([(179 + points[:, 0] / 55 + 180) % 360 - 180, 59.5 + points[:, 1] / 111])

    return {"coords": in_degrees(call["coords"]), "targets": in_degrees(call["targets"]), "geographic": True}


def three_dimensions(call):
    ellipsoid = kx.Anisotropy(azimuth=30, ratio=0.7, dip=10, vertical_ratio=0.5, rake=15)
    model = (
        {"model": kx.Nugget(0.1) + kx.Exponential(1, range=60, anisotropy=ellipsoid)}
        if "model" in call
        else {}
    )
    return survey(len(call["coords"]), 3) | model


def smooth(call):
    return {"model": kx.Nugget(0.1) + kx.Matern(1, 15, 1.5)} if "model" in call else {}


def boundaries(call):
    lines = [
        kx.FixedHead([[-2, 0], [-4, 50], [-2, 100]], [4, 4.5, 3.5], spacing=20),
        kx.NoFlow([[0, -3], [100, -3]], spacing=25),
        kx.Flux([[20, 112], [80, 112]], 3, 2, spacing=30),
        kx.MeasuredGradient([[52, 47]], [[0.03, -0.02]]),
    ]
    return smooth(call) | {"boundaries": lines}


def with_second_variable(model):
    """Return an option that adds a variable, measured at 20 of the first one's sites and 20 others."""

    def option(call):
        coords = np.concatenate([call["coords"][:20], scattered(20, 2, 5)])
        return {"model": model(), "second": (coords, 0.6 * measured(coords, 3) + 0.4 * measured(coords, 6))}

    return option


def coregionalization():
    return kx.Coregionalization(
        [(kx.Nugget(1), [[0.1, 0.02], [0.02, 0.2]]), (kx.Spherical(1, 45), [[1, 0.6], [0.6, 0.8]])]
    )


def setting(**arguments):
    return lambda call: arguments


OPTIONS = {
    "ordinary": setting(),
    "drift": setting(drift=1),
    "mean": setting(mean=4.2),
    "covariates": covariates,
    "noise": lambda call: {"noise": np.linspace(0, 0.2, len(call["coords"]))},
    "block": setting(block=(6, 4), block_points=3),
    "skewed": lambda call: {"values": np.exp(call["values"] - 4)},
    "lognormal": lambda call: {"values": np.exp(call["values"] - 4), "lognormal": True},
    "sqrt": setting(transform="sqrt"),
    "boxcox": lambda call: {"values": call["values"] ** 2, "transform": "boxcox"},
    "normal_score": setting(transform="normal_score"),
    "bounds": lambda call: {"values": np.clip(call["values"], 3.5, 5.5), "bounds": (3.5, 5.5)},
    "local_variance": setting(local_variance=True),
    "smoothing": setting(smoothing=0.3),
    "boundaries": boundaries,
    "barriers": setting(barriers=[[[45, -10], [55, 40], [48, 80]]]),
    "gradient": setting(gradient=True),
    "covariance": setting(covariance=True),
    "grid": lambda call: {"targets": kx.Grid(np.linspace(5, 95, 5), np.linspace(10, 90, 4))},
    "fine_grid": lambda call: {"targets": kx.Grid(np.linspace(0, 100, 60), np.linspace(0, 100, 55))},
    "mask": setting(mask=np.arange(20).reshape(4, 5) % 6 != 2),
    "lonlat": lonlat,
    "1d": lambda call: survey(len(call["coords"]), 1),
    "3d": three_dimensions,
    "float32": setting(dtype="float32"),
    "repeats": repeats,
    "classes": lambda call: {"values": np.digitize(call["values"], [4, 4.8]), "thresholds": None},
    "no_data": setting(coords=None, values=None, mean=4),
    "smooth": smooth,
    "power": lambda call: {"model": kx.Power(0.02, 1.3, kx.Anisotropy(40, 0.6))},
    "spline": lambda call: {"model": kx.Intrinsic("spline")},
    "polynomial": lambda call: {"model": kx.Intrinsic("polynomial")},
    "polyexponential": lambda call: {"model": kx.Intrinsic("polyexponential")},
    "fields": fields,
    "gaps": gaps,
    "40_fields": lambda call: gaps(call, 40),
    "model_each": lambda call: {
        "model": [spherical(), spherical((2, 0.7, 1.4)), kx.Nugget(0.05) + kx.Exponential(1.2, range=30)]
    },
    "coregionalization": with_second_variable(coregionalization),
    "correlated": with_second_variable(lambda: kx.Correlated(spherical(), spherical((2, 0.8, 1.1)), 0.5)),
    "aquifer": with_second_variable(lambda: kx.Aquifer(kx.Spherical(0.8, 40), 0.03, 270)),
    "shared_mean": setting(shared_mean=True, mean=4.2),
    "secondary": setting(predict=1),
}


# A verb takes the arguments, and returns the arrays of its result by name.


def called(function, call, *, targets=True, **extra):
    """Return the function's result, with the data as `Variable`s if there are two."""
    options = call | extra
    coords, values, places = (options.pop(name) for name in ("coords", "values", "targets"))
    rest = [places] * targets + [options.pop("model", None)]
    if not targets:
        options.pop("target_covariates", None)
    if "second" not in options:
        return function(coords, values, *rest, **options)
    shared = {name: options.pop(name) for name in ("neighbors", "mean") if name in options}
    second_coords, second_values = options.pop("second")
    if values.ndim == 2:
        second_values = second_values[:, None] * np.linspace(1, 0.5, values.shape[1])[None]
    variables = [kx.Variable(coords, values, **shared), kx.Variable(second_coords, second_values, **shared)]
    return function(variables, *rest, **options)


def attributes(result, names):
    return {name: array for name in names.split() if (array := getattr(result, name)) is not None}


def prefixed(prefix, arrays):
    return {f"{prefix}.{name}": array for name, array in (arrays or {}).items()}


def krige(call):
    result = called(kx.cokrige if "second" in call else kx.krige, call)
    arrays = attributes(
        result, "estimate variance status local_mean local_sd gradient log_estimate log_variance covariance"
    )
    if result.structure is not None:
        arrays["order"] = result.structure.order
    if result.structure is not None or call.keys() & {"lognormal", "transform", "bounds"}:
        arrays["upper_quantile"] = result.quantile(0.9)
    return arrays | prefixed("coefficients", result.coefficients)


def cross_validation(**extra):
    return lambda call: attributes(
        called(kx.cross_validate, call, targets=False, **extra), "estimate variance zscore status"
    )


def simulate(call):
    return attributes(called(kx.simulate, call, size=3, seed=7), "realizations status")


def polygons(call):
    shapes = [[[10, 10], [40, 15], [35, 45], [12, 38]], [[50, 50], [90, 55], [70, 70], [85, 90], [55, 85]]]
    result = called(kx.krige_polygons, call | {"targets": shapes})
    return attributes(result, "area mean mean_se total total_se status")


def indicators(call):
    result = kx.krige_indicators(**{"thresholds": [3.8, 4.4, 5]} | call)
    return attributes(result, "probabilities uncorrected status")


def likelihood(method):
    return lambda call: {"log_likelihood": called(kx.log_likelihood, call, targets=False, method=method)}


def fitted(result):
    """Return a fit's arrays. The variogram stands for the parameters, however a model stores them."""
    variogram = result.model.variogram(np.array([0.01, 5, 15, 30, 60, 200]))
    return {"variogram": variogram, "loss": result.loss} | prefixed("coefficients", result.coefficients)


def fit_each(call):
    fits = [fitted(result) for result in called(kx.fit, call, targets=False, per_field=True)]
    return {name: np.stack([arrays[name] for arrays in fits]) for name in fits[0]}


def lazy(call):
    dataset = called(kx.krige_lazy, call, tile=3).compute(scheduler="synchronous")
    return {name: dataset[name].values for name in ("estimate", "variance", "status")}


VERBS = {
    "krige": krige,
    "loo": cross_validation(),
    "loo_sites": cross_validation(remove="site"),
    "folds": cross_validation(folds=3, seed=1),
    "spatial_folds": cross_validation(folds="spatial"),
    "simulate": simulate,
    "polygons": polygons,
    "indicators": indicators,
    "reml": likelihood("reml"),
    "ml": likelihood("ml"),
    "fit": lambda call: fitted(called(kx.fit, call, targets=False)),
    "fit_each": fit_each,
    "lazy": lazy,
}


# A transformation takes a function of one argument, and that argument.


def vmap(function, argument):
    return jax.jit(jax.vmap(function))(np.stack([argument, 1.25 * argument**2]))


def weighted_sum(arrays):
    main = [arrays[name].ravel() for name in ("estimate", "variance", "log_likelihood") if name in arrays]
    return sum(array @ np.linspace(1, 2, array.size) for array in main)


def grad(function, argument, jit=jax.jit):
    """Return the arrays, and the gradient of their `weighted_sum`."""

    def objective(argument):
        arrays = function(argument)
        return weighted_sum(arrays), arrays

    derivative, arrays = jit(jax.grad(objective, has_aux=True))(argument)
    return arrays | {"derivative": derivative}


def jit(function, argument):
    return jax.jit(function)(argument)


def central_differences(function, argument, step=1e-5):
    """Return what `grad` does, to about 1e-8, from plain calls."""
    shifts = step * np.eye(argument.size).reshape(-1, *argument.shape)
    rises = [weighted_sum(function(argument + by)) - weighted_sum(function(argument - by)) for by in shifts]
    return function(argument) | {"derivative": np.reshape(rises, argument.shape) / (2 * step)}


# Each with the argument that it traces. For the model, that is the factors of `spherical`.
TRANSFORMATIONS = {
    "jit": (jit, "values"),
    "jit_coords": (jit, "coords"),
    "jit_targets": (jit, "targets"),
    "vmap": (vmap, "values"),
    "vmap_model": (vmap, "model"),
    "grad": (grad, "values"),
    "grad_coords": (grad, "coords"),
    "grad_targets": (grad, "targets"),
    "grad_model": (grad, "model"),
    "grad_without_jit": (lambda function, argument: grad(function, argument, lambda same: same), "values"),
}


def parts_of(name):
    """Return the strategy, the list of options, the verb and the transformation."""
    strategy, options, *verb, transformation = name.split("-")
    return strategy, options.split("+"), verb[0] if verb else "krige", transformation


def transformed(verb, call, transformation, without_tracing):
    transform, traced = TRANSFORMATIONS[transformation]
    if without_tracing:
        transform = {jit: operator.call, grad: central_differences}[transform]
    with jax.enable_x64(True):
        if traced == "model":
            return transform(lambda factors: verb(call | {"model": spherical(factors)}), np.ones(3))
        if transformation in ("grad_coords", "grad_targets"):
            # The map has no derivative in position at the first target, which is on a datum.
            call = call | {"targets": call["targets"] + 0.5}
        return transform(lambda argument: verb(call | {traced: argument}), call[traced])


def thinned(array):
    """Return a small array whole, and entries from all over a large one, with some from each field."""
    if array.size <= MOST_NUMBERS:
        return array
    step = next(n for n in range(int(0.618 * array.size), array.size) if math.gcd(n, array.size) == 1)
    return array.ravel()[np.arange(MOST_NUMBERS) * step % array.size]


def answer(name, without_tracing=False):
    """Return the call's arrays by name. With `without_tracing`, plain calls stand in for `jit` or `grad`."""
    strategy, options, verb, transformation = parts_of(name)
    call = STRATEGIES[strategy]()
    for option in options:
        call = call | OPTIONS[option](call)
    with warnings.catch_warnings():
        # Some calls rightly warn, of repeated sites or of targets with no estimate.
        warnings.simplefilter("ignore", kx.KrigaxWarning)
        if transformation == "plain":
            arrays = VERBS[verb](call)
        else:
            arrays = transformed(VERBS[verb], call, transformation, without_tracing)
    return {key: thinned(np.asarray(array)) for key, array in arrays.items()}


def recorded():
    """Return the arrays on record, by the name of the call and then their own."""
    answers = {}
    with np.load(RECORD) as stored:
        for key in stored:
            name, array = key.split("/")
            answers.setdefault(name, {})[array] = stored[key]
    return answers


def record(names):
    answers = recorded() if RECORD.exists() else {}
    print(f"Recording the answers of {Path(kx.__file__).parent}")
    for name in names or [name for name in NAMES if name not in answers]:
        start = time.perf_counter()
        answers[name] = answer(name, without_tracing=name in RAISED_IN_RELEASE)
        print(f"{time.perf_counter() - start:5.1f} s  {name}", flush=True)
    np.savez_compressed(
        RECORD, **{f"{name}/{key}": array for name in NAMES for key, array in answers.get(name, {}).items()}
    )


if __name__ == "__main__":
    record(sys.argv[1:])
