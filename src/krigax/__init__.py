"""Fast, differentiable kriging on JAX."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that `krigax --help` does not pay for JAX.
_EXPORTS = {
    "base.notices": ["KrigaxWarning"],
    "geometry.grid": ["Grid"],
    "geometry.anisotropy": ["Anisotropy"],
    "models.model": ["Model"],
    "models.bounded": ["Nugget", "Spherical", "Cubic", "Exponential", "Gaussian", "HoleEffect"],
    "models.matern": ["Matern"],
    "models.unbounded": ["Linear", "Power", "Polynomial", "Spline", "PolyExponential"],
    "models.joint": ["Coregionalization", "Correlated"],
    "models.aquifer": ["Aquifer"],
    "models.intrinsic": ["Intrinsic"],
    "geometry.search": ["Search"],
    "geometry.lines": ["FixedHead", "NoFlow", "Flux", "MeasuredGradient"],
    "engine.status": ["Status"],
    "runtime.execution": ["Execution"],
    "io.sample_files": ["sample_path"],
    "io.tables.points": ["read_points"],
    "io.rasters.formats": ["read_raster"],
    "io.models.text": ["parse_model"],
    "io.models.files": ["save_model", "load_model"],
    "io.models.converters": ["from_gstat", "from_pykrige", "from_gstools"],
    "inference.samples": ["Variable"],
    "inference.variogram": ["variogram"],
    "inference.variogram_map": ["variogram_map"],
    "inference.fit_variogram": ["fit_variogram"],
    "inference.likelihood": ["log_likelihood"],
    "inference.fit": ["fit"],
    "methods.krige": ["krige"],
    "methods.lazy": ["krige_lazy"],
    "methods.to_zarr": ["krige_to_zarr"],
    "methods.cokrige": ["cokrige"],
    "methods.validate": ["cross_validate"],
    "methods.sweep": ["sweep"],
    "methods.fit_correlated": ["fit_correlated"],
    "methods.design.sampling": ["design_sampling"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'krigax' has no attribute {name!r}")
    return getattr(import_module(f"krigax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
