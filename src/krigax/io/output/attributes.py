"""The CF `long_name` and `units` of a result's layers."""

import re

_BRACKETED_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
# What each layer is, and the power of the values' unit that it is in.
_LAYERS = {
    "estimate": ("kriging estimate of {}", 1),
    "median": ("median of the forecast of {}", 1),
    "variance": ("kriging variance of {}", 2),
    "lower_95": ("lower end of the 95 % interval of {}", 1),
    "upper_95": ("upper end of the 95 % interval of {}", 1),
    "mean": ("mean of the realizations of {}", 1),
    "realizations": ("realizations of {}", 1),
    "status": ("status flags", None),
    "local_mean": ("local mean of {}", None),
    "local_sd": ("local standard deviation of {}", None),
    "log_estimate": ("kriging estimate of the logarithm of {}", 0),
    "log_variance": ("kriging variance of the logarithm of {}", 0),
    "order": ("order of the trend", 0),
    "azimuth": ("azimuth of the longest range, in degrees clockwise from north", None),
    "ratio": ("shortest horizontal range over the longest", 0),
    "vertical_ratio": ("vertical range over the longest horizontal one", 0),
}


def layer_attributes(layer: str, value_name: str) -> dict[str, str]:
    """The layer's `long_name`, and its `units` if known, as from a value named "zinc (mg/kg)"."""
    named = _BRACKETED_UNIT.fullmatch(value_name.strip()[:200])
    # In "zinc (ppm), lead (%)" the last unit is not that of every field.
    quantity, unit = named.groups() if named and not re.search(r"[)\]],", named[1]) else (value_name, None)
    if layer.startswith("exceedance_"):
        level = layer.removeprefix("exceedance_")
        return {"long_name": f"probability that {quantity} exceeds {level}", "units": "1"}
    words, power = _LAYERS.get(layer, (layer.replace("_", " "), None))
    units = {0: "1", 1: unit, 2: unit and f"({unit})^2", None: None}[power]
    return {"long_name": words.replace("{}", quantity)} | ({"units": units} if units else {})
