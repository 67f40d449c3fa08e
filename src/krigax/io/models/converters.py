"""Models from the conventions of gstat, PyKrige and GSTools."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from krigax.geometry.anisotropy import Anisotropy
from krigax.geometry.sphere import EARTH_RADIUS_KM
from krigax.models.bounded import Cubic, Exponential, Gaussian, HoleEffect, Nugget, Spherical
from krigax.models.matern import Matern
from krigax.models.model import Model
from krigax.models.unbounded import Linear, Power

if TYPE_CHECKING:
    from gstools import CovModel
    from pykrige import OrdinaryKriging, OrdinaryKriging3D, UniversalKriging, UniversalKriging3D

_PYKRIGE_KEYS = {"linear": ("slope", "nugget"), "power": ("scale", "exponent", "nugget")}


def from_gstat(
    psill: float,
    model: str,
    range: float = 0,
    nugget: float = 0,
    *,
    kappa: float = 0.5,
    anis: Sequence[float] | None = None,
) -> Model:
    """The model of R's ``vgm(psill, model, range, nugget, kappa=, anis=)``. Add several to nest them.

    `model` is Nug, Sph, Exp, Gau, Mat, Ste, Bes, Pow, Per, or Lin with a range of 0.
    """
    ellipse = None if anis is None else _gstat_ellipse(list(anis))
    makers = {
        "Nug": lambda: Nugget(psill),
        "Sph": lambda: Spherical(psill, range, ellipse),
        "Exp": lambda: Exponential(psill, scale=range, anisotropy=ellipse),
        "Gau": lambda: Gaussian(psill, scale=range, anisotropy=ellipse),
        "Mat": lambda: Matern(psill, range, float(kappa), ellipse),
        "Ste": lambda: Matern(psill, range / (2 * np.sqrt(kappa)), float(kappa), ellipse),
        "Bes": lambda: Matern(psill, range, 1.0, ellipse),
        "Pow": lambda: Power(psill, range, ellipse),
        "Per": lambda: HoleEffect(psill, range / 2, ellipse),
        "Lin": lambda: Linear(psill, ellipse),
    }
    if model == "Lin" and range:
        raise ValueError("gstat's Lin with a range levels off, and krigax has no such model; use Sph")
    return _with_nugget(nugget, _make("gstat", model, makers))


def from_pykrige(
    model: "str | OrdinaryKriging | OrdinaryKriging3D | UniversalKriging | UniversalKriging3D",
    parameters: Sequence[float] | Mapping[str, float] | None = None,
    *,
    anisotropy_scaling: float = 1,
    anisotropy_angle: float = 0,
) -> Model:
    """The model of a PyKrige kriging object, or of a `variogram_model` name and its `variogram_parameters`.

    As in PyKrige, a list of parameters begins with the full sill, nugget included.
    """
    if isinstance(model, str):
        ellipse = _ellipse(
            Rotation.from_euler("z", -anisotropy_angle, degrees=True).as_matrix(), [anisotropy_scaling]
        )
        return _pykrige_model(model, _pykrige_numbers(model, parameters), ellipse)
    if not hasattr(model, "variogram_model_parameters"):
        raise ValueError(f"from_pykrige takes a PyKrige kriging object or a model's name, not {model!r}")
    if hasattr(model, "anisotropy_angle_x"):
        angles = [-getattr(model, f"anisotropy_angle_{axis}") for axis in "xyz"]
        stretch = [model.anisotropy_scaling_y, model.anisotropy_scaling_z]
    else:
        angles, stretch = [0, 0, -model.anisotropy_angle], [model.anisotropy_scaling]
    ellipse = _ellipse(Rotation.from_euler("xyz", angles, degrees=True).as_matrix(), stretch)
    # PyKrige measures great circles in degrees.
    unit = np.radians(EARTH_RADIUS_KM) if getattr(model, "coordinates_type", "") == "geographic" else 1
    return _pykrige_model(model.variogram_model, list(model.variogram_model_parameters), ellipse, unit)


def from_gstools(model: "CovModel") -> Model:
    """The model of a GSTools Gaussian, Exponential, Spherical, Cubic, Matern or Nugget, or of their sum."""
    if not hasattr(model, "main_axes"):
        raise ValueError(f"from_gstools takes a GSTools covariance model, not {model!r}")
    if model.latlon or model.temporal or model.dim > 3:
        raise ValueError("GSTools models on the sphere, in time or past 3-D use distances that krigax lacks")
    parts = [_gstools_structure(part) for part in getattr(model, "models", [model])]
    return _with_nugget(model.nugget, sum(parts[1:], parts[0])) if parts else Nugget(model.nugget)


def _gstools_structure(model: "CovModel") -> Model:
    axes = np.eye(3)
    axes[: model.dim, : model.dim] = model.main_axes()
    sill, length, ellipse = model.var, model.len_rescaled, _ellipse(axes, 1 / model.anis)
    name = type(model).__name__
    if name == "Matern" and model.nu > 20:  # There GSTools switches to the limit.
        name, length = "Gaussian", 2 * length
    makers = {
        "Gaussian": lambda: Gaussian(sill, scale=length, anisotropy=ellipse),
        "Exponential": lambda: Exponential(sill, scale=length, anisotropy=ellipse),
        "Spherical": lambda: Spherical(sill, length, ellipse),
        "Cubic": lambda: Cubic(sill, length, ellipse),
        "Matern": lambda: Matern(sill, length / np.sqrt(model.nu), float(model.nu), ellipse),
    }
    return _make("GSTools", name, makers)


def _pykrige_numbers(name: str, parameters: Sequence[float] | Mapping[str, float] | None) -> list[float]:
    """The parameters as PyKrige stores them, with the partial sill first."""
    partial = isinstance(parameters, dict) and "sill" not in parameters
    keys = _PYKRIGE_KEYS.get(name, ("psill" if partial else "sill", "range", "nugget"))
    numbers = (
        [parameters[k] for k in keys if k in parameters] if isinstance(parameters, Mapping) else parameters
    )
    if numbers is None or np.shape(numbers) != (len(keys),):
        raise ValueError(f"PyKrige's {name} model needs the parameters {', '.join(keys)}, not {parameters!r}")
    return [numbers[0] - numbers[2], *numbers[1:]] if keys[0] == "sill" else list(numbers)


def _pykrige_model(name: str, numbers: list[float], ellipse: Anisotropy | None, unit: float = 1) -> Model:
    makers = {
        "linear": lambda: Linear(numbers[0] / unit, ellipse),
        "power": lambda: Power(numbers[0] / unit ** numbers[1], numbers[1], ellipse),
        "spherical": lambda: Spherical(numbers[0], numbers[1] * unit, ellipse),
        "exponential": lambda: Exponential(numbers[0], scale=numbers[1] * unit / 3, anisotropy=ellipse),
        "gaussian": lambda: Gaussian(numbers[0], scale=numbers[1] * unit * 4 / 7, anisotropy=ellipse),
    }
    structure = _make("PyKrige", name, makers)
    return _with_nugget(numbers[-1], structure)


def _gstat_ellipse(anis: list[float]) -> Anisotropy:
    if len(anis) == 2:
        return Anisotropy(*anis)
    if len(anis) != 5:
        raise ValueError(f"anis has 2 numbers in 2-D and 5 in 3-D, not {len(anis)}")
    return Anisotropy(anis[0], anis[3], dip=anis[1], rake=anis[2], vertical_ratio=anis[4])


def _ellipse(axes: np.ndarray, stretch: Sequence[float]) -> Anisotropy | None:
    """From the ellipsoid's axes as rows, and the factors that stretch the second and third."""
    if all(factor == 1 for factor in stretch):
        return None
    if min(stretch) <= 0:
        raise ValueError(f"an anisotropy's scaling must be positive, not {min(stretch)}")
    major, minor = axes[:2]
    azimuth = np.arctan2(major[0], major[1])
    if len(stretch) == 1:
        return Anisotropy(np.degrees(azimuth), 1 / stretch[0])
    level = np.array([-np.cos(azimuth), np.sin(azimuth), 0])
    rake = np.arctan2(minor @ np.cross(major, level), minor @ level)
    azimuth, dip, rake = np.degrees([azimuth, np.arctan2(major[2], np.hypot(*major[:2])), rake])
    return Anisotropy(azimuth, 1 / stretch[0], dip=dip, rake=rake, vertical_ratio=1 / stretch[1])


def _make(package: str, name: str, makers: Mapping[str, Callable[[], Model]]) -> Model:
    if name not in makers:
        raise ValueError(f"krigax has no match for {package}'s {name!r}; it converts {', '.join(makers)}")
    return makers[name]()


def _with_nugget(nugget: float, model: Model) -> Model:
    return Nugget(nugget) + model if nugget else model
