"""The main jobs on made-up data, run on a device and on the CPU so that their answers can be compared."""

import platform
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

import krigax as kx
from krigax.base.typing import Array
from krigax.runtime.execution import Execution, devices_of

Answers = list[np.ndarray]


class Job(NamedTuple):
    """A job, and the greatest difference that rounding can explain, as a share of each answer's size."""

    name: str
    tolerance: float
    run: Callable[[Execution], Answers]
    reference: Callable[[], Answers] | None = None  # in place of the same job on the CPU


class Comparison(NamedTuple):
    """How a job on the device differs from its reference, and the seconds that each took."""

    error: float
    first_seconds: float  # on the device, with compiling
    seconds: float
    reference_seconds: float


def describe_machine() -> list[str]:
    """Return sentences that name the versions, the devices and what is compared."""
    devices = devices_of(Execution())
    lines = [f"krigax {kx.__version__}, JAX {jax.__version__}, Python {platform.python_version()}."]
    for device in devices:
        limit = (device.memory_stats() or {}).get("bytes_limit")
        memory = f", with {limit / 2**30:.1f} GiB for JAX" if limit else ""
        lines.append(f"Device {device}: {device.device_kind}{memory}.")
    if devices[0].platform == "cpu":
        lines.append(
            "No GPU is in use, so the GPU's programs run on the CPU. That checks their answers and this "
            "installation, and their times say nothing of a card."
        )
    return [*lines, "Each job runs with the GPU's schedule on that device, and with the CPU's on the CPU."]


def compare(job: Job) -> Comparison:
    """Run a job twice on the device and twice for its reference, since a first run compiles."""
    on_device = partial(job.run, Execution(devices=devices_of(Execution()), schedule="gpu"))
    on_host = Execution(devices=jax.local_devices(backend="cpu")[:1], schedule="cpu")
    reference = job.reference or partial(job.run, on_host)
    (first, first_seconds), (found, seconds) = _timed(on_device), _timed(on_device)
    reference()
    expected, reference_seconds = _timed(reference)
    errors = [
        np.abs(answer - truth).max() / np.abs(truth).max()
        for answers in (first, found)
        for answer, truth in zip(answers, expected, strict=True)
    ]
    return Comparison(float(np.max(errors)), first_seconds, seconds, reference_seconds)


def _timed(run: Callable[[], Answers]) -> tuple[Answers, float]:
    start = time.perf_counter()
    answers = [np.asarray(answer) for answer in run()]
    return answers, time.perf_counter() - start


@cache
def _survey(count: int) -> tuple[Float[np.ndarray, "n 2"], Float[np.ndarray, " n"]]:
    random = np.random.default_rng(0)
    coords = random.uniform(0, 1000, (count, 2))
    return coords, np.sin(coords[:, 0] / 90) * np.cos(coords[:, 1] / 130) + 0.3 * random.normal(size=count)


def _grid(side: int) -> kx.Grid:
    return kx.Grid(*[np.linspace(0, 1000, side)] * 2)


def _model(scale: float | Array = 100.0) -> kx.Model:
    return kx.Nugget(0.1) + kx.Exponential(0.3, scale=scale)


def _both(result: kx.KrigingResult | kx.CrossValidation) -> Answers:
    return [np.asarray(result.estimate), np.asarray(result.variance)]


def _global(execution: Execution) -> Answers:
    return _both(kx.krige(*_survey(500), _grid(70), _model(), execution=execution))


def _global_by_numpy() -> Answers:
    """Return ordinary kriging as a textbook has it. This finds a fault that both schedules share."""
    (coords, values), grid = _survey(500), _grid(70)

    def bordered(places: np.ndarray) -> np.ndarray:
        distance = np.linalg.norm(coords[:, None] - places[None], axis=2)
        return np.vstack([0.1 * (distance == 0) + 0.3 * np.exp(-distance / 100), np.ones(len(places))])

    right = bordered(grid.points())
    weights = np.linalg.solve(np.column_stack([bordered(coords), np.append(np.ones(len(coords)), 0)]), right)
    return [part.reshape(grid.shape) for part in (values @ weights[:-1], 0.4 - (weights * right).sum(axis=0))]


def _moving(execution: Execution) -> Answers:
    return _both(kx.krige(*_survey(4000), _grid(150), _model(), neighbors=16, execution=execution))


def _default(execution: Execution) -> Answers:
    return _both(kx.krige(*_survey(400), _grid(60), execution=execution))


def _many_fields(execution: Execution) -> Answers:
    (coords, values), random = _survey(500), np.random.default_rng(1)
    days = values[:, None] + 0.3 * random.normal(size=(len(values), 30))
    days[random.random(days.shape) < 0.03] = np.nan
    return _both(kx.krige(coords, days, _grid(70), _model(), execution=execution))


def _cross_validation(execution: Execution) -> Answers:
    return _both(kx.cross_validate(*_survey(500), _model(), execution=execution))


def _simulation(execution: Execution) -> Answers:
    drawn = kx.simulate(*_survey(500), _grid(70), _model(), size=16, seed=1, execution=execution)
    return [np.asarray(drawn.realizations)]


def _variogram(execution: Execution) -> Answers:
    sample = kx.variogram(*_survey(4000), execution=execution)
    return [sample.gamma, sample.pairs]


@partial(jax.jit, static_argnums=1)
@jax.value_and_grad
def _likelihood(scale: Array, execution: Execution) -> Array:
    return kx.log_likelihood(*_survey(500), _model(scale), execution=execution)


def _gradient(execution: Execution) -> Answers:
    """Return the likelihood and its gradient, which are what a fit or a user's own program climbs."""
    with jax.enable_x64(True), jax.default_device(devices_of(execution)[0]):
        return list(jax.device_get(_likelihood(60.0, execution)))


# A simulation's normal scores are in single precision, and a fit stops once its steps gain little.
JOBS = (
    Job("all data, beside NumPy", 1e-8, _global, _global_by_numpy),
    Job("all data", 1e-8, _global),
    Job("16 neighbours", 1e-8, _moving),
    Job("the default", 1e-3, _default),
    Job("30 fields with gaps", 1e-8, _many_fields),
    Job("cross-validation", 1e-8, _cross_validation),
    Job("simulation", 1e-4, _simulation),
    Job("variogram", 1e-8, _variogram),
    Job("likelihood and gradient", 1e-8, _gradient),
)
