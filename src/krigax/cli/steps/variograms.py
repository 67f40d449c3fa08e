"""The sample variogram of a run's data, on the scale of the model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np

import krigax as kx
from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.base.typing import ArrayLike, Columns, Drift
from krigax.cli.flags.checks import choice, refuse
from krigax.cli.flags.syntax import count_or_list, numbers, repeated
from krigax.cli.flags.variograms import Classes, Pairs
from krigax.cli.messages import Notes
from krigax.cli.steps.labels import SCALE_NAMES, field_names
from krigax.cli.steps.measurements import Measurements
from krigax.io.source import option
from krigax.io.tables.points import PointTable
from krigax.problem.samples import Variable, checked, on_scale

if TYPE_CHECKING:
    from krigax.variograms.result import SampleVariogram

# Realizations of one field differ in spread too, but past this ratio no one sill can serve them all.
_MOST_VARIANCE_RATIO = 25
_ONE_AT_A_TIME = Message("run them one at a time, with one ", option("value"), " each")


class PairOptions(TypedDict, total=False):
    """The keywords of `variogram` that choose the pairs and their classes."""

    bins: int | list[float] | None
    cutoff: float | None
    max_points: int | None
    seed: int
    azimuth: list[float] | None
    dip: float | list[float]
    tolerance: float
    estimator: Literal["classical", "cressie"]
    cloud: bool
    time_lags: list[float]


class VariogramData(TypedDict):
    """The arguments of `variogram` that give the data."""

    coords: ArrayLike
    values: ArrayLike
    drift: Drift | None
    covariates: Columns | None


def pair_options(pairs: Pairs, classes: Classes, seed: int, time_lags: str | None = None) -> PairOptions:
    """Return the flags as keywords of `variogram`."""
    if not classes.azimuth:
        refuse("needs --azimuth", dip=classes.dip, tolerance=classes.tolerance)
    options = PairOptions(cutoff=pairs.cutoff, max_points=pairs.max_points, seed=seed, cloud=classes.cloud)
    options["azimuth"] = repeated("--azimuth", classes.azimuth) or None
    options["dip"] = repeated("--dip", classes.dip) or 0
    options["estimator"] = choice("--estimator", classes.estimator or "classical", ("classical", "cressie"))
    if time_lags is not None:
        options["time_lags"] = numbers("--time-lags", time_lags)
    if pairs.bins:
        options["bins"] = count_or_list(numbers("--bins", pairs.bins))
    if classes.tolerance is not None:
        options["tolerance"] = classes.tolerance
    return options


def on_model_scale(data: Measurements, variables: Sequence[Variable]) -> list[Variable]:
    """Return the variables with the primary one transformed, as kriging will transform it."""
    scaled, primary = list(variables), variables[data.predict]
    values = np.asarray(primary.values)
    if data.transform:
        values = np.reshape(
            on_scale(checked(replace(primary, times=None), data.primary.geographic), data.transform)[0],
            values.shape,
        )
        scaled[data.predict] = replace(primary, values=values, weights=None)
        scale = "natural logarithm" if data.transform == "log" else SCALE_NAMES[data.transform]
        data.notes.add(f"The variogram is that of the {scale} of {' and '.join(data.primary.names)}.")
    _check_pooling(data.primary, values, data.notes)
    return scaled


def variogram_data(variables: Sequence[Variable]) -> VariogramData:
    """Return the data as `variogram` takes them. Several variables are joined by site into one table."""
    first = variables[0]
    if len(variables) == 1:
        return VariogramData(
            coords=first.coords, values=first.values, drift=first.drift, covariates=first.covariates
        )
    advice = Message("give a joint ", option("model"), ", or fit one by reml")
    if any(variable.covariates is not None or variable.drift != first.drift for variable in variables):
        raise ValueError(
            Message(
                "cross-variograms take one ",
                option("drift"),
                " for all variables and no covariates; ",
                advice,
            )
        )
    coords = [np.asarray(variable.coords) for variable in variables]
    sites, site = np.unique(np.concatenate(coords), axis=0, return_inverse=True)
    site_numbers = np.split(site.ravel(), np.cumsum([len(points) for points in coords])[:-1])
    values = np.column_stack(
        [
            _mean_by_site(np.asarray(variable.values), site_of_row, len(sites))
            for variable, site_of_row in zip(variables, site_numbers, strict=True)
        ]
    )
    if (~np.isnan(values)).all(axis=1).sum() < 2:
        raise ValueError(Message("cross-variograms need sites that the variables share; ", advice))
    return VariogramData(coords=sites, values=values, drift=first.drift, covariates=None)


def sample_variogram(
    data: Measurements, scaled: Sequence[Variable], options: PairOptions
) -> "SampleVariogram":
    """Return the variogram of variables that are `on_model_scale`, with cross-variograms for several."""
    geographic = data.primary.geographic
    note_limits_as_values(data)
    return kx.variogram(
        **variogram_data(scaled),
        times=scaled[0].times,
        cross=len(scaled) > 1,
        geographic=geographic,
        **options,
    )


def note_limits_as_values(data: Measurements) -> None:
    """Say, if any datum is censored, that a sample variogram cannot take it as a bound."""
    if any(table.censored is not None for table in data.tables):
        data.notes.add(
            "A sample variogram cannot use bounds, so it takes each limit as the value, which makes it too "
            "low. A fit by reml takes them as bounds."
        )


def _mean_by_site(values: np.ndarray, site: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of the values at each of `count` sites, and NaN where there is none."""
    repeats = np.bincount(site, minlength=count)
    return np.bincount(site, values, count) / np.where(repeats, repeats, np.nan)


def _check_pooling(table: PointTable, values: np.ndarray, notes: Notes) -> None:
    """Say that several fields share one model, and object if their variances differ too much.

    `values` are on the scale of the model.
    """
    names = field_names(table)
    if len(names) < 2:
        return
    variances = {
        name: np.nanvar(field)
        for name, field in zip(names, values.T, strict=True)
        if np.isfinite(field).any()
    }
    low, high = min(variances, key=variances.__getitem__), max(variances, key=variances.__getitem__)
    unlike = variances[high] > _MOST_VARIANCE_RATIO * variances[low]
    if table.groups is not None:
        notes.add(f"The {len(names):,} groups are pooled as realizations of one field, with one model.")
        if unlike:
            warn(
                Message(
                    f"one model serves all the groups, but {high} has the variance {variances[high]:.3g} and "
                    f"{low} {variances[low]:.3g}, so their standard errors will be off; ",
                    option("where"),
                    " takes a group alone",
                )
            )
        return
    if unlike:
        raise ValueError(
            Message(
                "several ",
                option("value"),
                f" are pooled as realizations of one field, but {high} has the variance "
                f"{variances[high]:.3g} and {low} {variances[low]:.3g}; ",
                _ONE_AT_A_TIME,
            )
        )
    notes.add(
        Message(
            f"{' and '.join(names)} are pooled as realizations of one field, with one variogram. If they "
            "are different variables, ",
            _ONE_AT_A_TIME,
            ".",
        )
    )
