"""The layers that a map may have, as far as the flags tell before kriging."""

import re

from krigax.cli.flags.files import MapContent
from krigax.cli.steps.survey import Survey

# Whether these exist depends on the model and the search.
_FROM_MODEL = (
    *("lower_95", "upper_95", "order", "nugget", "sill", "amplitude", "b", "c0", "c1", "c2"),
    *("azimuth", "ratio", "vertical_ratio", "local_mean", "local_sd"),
)
_DRIFT = r"drift_(constant|[xyz]{1,3}|covariate_\d+)"


def check_layer(content: MapContent, survey: Survey, exceedances: list[str], darcy: bool) -> None:
    axes = "xyz"[: survey.primary.coords.shape[1]] if content.gradient else ""
    known = ["estimate", "variance", "interval_width", "status", "flow", *exceedances]
    known += ["log_estimate", "log_variance"] if survey.lognormal else []
    known += [f"{name}_{axis}" for name in ("gradient", "flux")[: 1 + darcy] for axis in axes]
    name = content.plot_variable
    if name is not None and name not in (*known, *_FROM_MODEL) and not re.fullmatch(_DRIFT, name):
        raise ValueError(
            f"--plot-variable {name} is not a layer of this map; give one of {', '.join(known)}, or one "
            "that the model adds, such as upper_95 or drift_x"
        )
