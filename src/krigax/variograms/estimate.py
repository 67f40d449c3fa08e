"""Sample variograms: by distance class, or as a cloud of pairs."""

from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy.spatial import cKDTree

from krigax.base.checks import check_choice, host_floats
from krigax.base.messages import Message, Option
from krigax.base.notices import warn
from krigax.base.times import TimesLike, read_times
from krigax.base.typing import ArrayLike, Columns, Drift
from krigax.problem.alignment import shape_of
from krigax.runtime.execution import Execution
from krigax.runtime.verbs import verb
from krigax.variograms.in_time import MAX_POINTS_IN_TIME, checked_time_lags, classes_in_time
from krigax.variograms.lag_classes import SLACK, DistanceClasses, unit_vectors
from krigax.variograms.pair_sums import pair_sums
from krigax.variograms.residuals import (
    MAX_POINTS,
    Survey,
    check_directions,
    choose_cutoff,
    class_edges,
    prepare_survey,
)
from krigax.variograms.result import SampleVariogram

_MAX_CLOUD_POINTS = 2_000
Table = dict[str, np.ndarray]


@verb
def variogram(
    coords: ArrayLike,
    values: ArrayLike,
    bins: int | ArrayLike | None = None,
    *,
    cutoff: float | None = None,
    azimuth: float | ArrayLike | None = None,
    dip: float | ArrayLike = 0,
    tolerance: float = 22.5,
    estimator: Literal["classical", "cressie"] = "classical",
    cloud: bool = False,
    cross: bool = False,
    drift: Drift | None = None,
    covariates: Columns | None = None,
    times: TimesLike | None = None,
    time_lags: ArrayLike | None = None,
    geographic: bool = False,
    max_points: int | None = None,
    seed: int = 0,
    execution: Execution | None = None,
) -> SampleVariogram:
    """The sample variogram.

    Parameters
    ----------
    coords : (n, d) positions.
    values : (n,), or (n, r) for r realizations, whose variograms are averaged. NaN marks a gap.
    bins : the class edges, or a number of equal classes. Classes are closed on the right, and pairs at one
        site form a class of their own. Left out: 15 classes, the first one split where data are dense.
    cutoff : the greatest distance; a third of the diagonal of the data's bounding box if left out.
    azimuth, dip, tolerance : one or several directions and the half-angle around each, in degrees.
    estimator : "classical", or "cressie" for Cressie and Hawkins's, which resists outliers.
    cloud : give every pair, not classes.
    cross : the columns of `values` are different variables: give their direct and cross-variograms.
    drift, covariates : use the least-squares residuals from this trend, given as for `krige`.
    times, time_lags : a date or a number for each datum, for the variogram in space and time, and its lags
        in days. A pair counts toward the nearest lag. Left out: 0 to 5 times the usual step between visits.
    geographic : `coords` are (lon, lat) in degrees, and distances great-circle km.
    max_points, seed : past this many points (50,000; 20,000 in time; 2,000 for a cloud), use a random sample.
    execution : the devices, threads and schedule, as for `krige`.

    Examples
    --------
    >>> variogram([0, 1, 2, 3], [1, 3, 2, 6], bins=[0, 1, 2]).gamma.tolist()
    [3.5, 2.5]
    """
    check_choice("estimator", estimator, ("classical", "cressie"))
    robust = estimator == "cressie"
    if robust and (cloud or cross):
        raise ValueError(
            Message(
                Option("estimator", "cressie"),
                " is for classes of one variable, not for ",
                Option("cloud"),
                " or ",
                Option("cross"),
            )
        )
    if cloud and bins is not None:
        raise ValueError(
            Message("a cloud has no classes: leave out bins, and limit its distances with ", Option("cutoff"))
        )
    usual = _MAX_CLOUD_POINTS if cloud else MAX_POINTS if times is None else MAX_POINTS_IN_TIME
    survey = prepare_survey(
        coords, values, drift, covariates, geographic, usual if max_points is None else max_points, seed
    )
    if times is not None:
        if robust or cloud or cross or azimuth is not None or survey.values.shape[1] > 1:
            raise ValueError("a variogram in time is the classical one, of one column, in all directions")
        days = host_floats("times", read_times("times", times).values)
        if days.shape != (rows := shape_of(values)[0],):
            raise ValueError(f"times has shape {days.shape}; give one for each of the {rows} data")
        lags = checked_time_lags(time_lags, survey.points, days[survey.rows])
        table = classes_in_time(survey, days[survey.rows], class_edges(survey, bins, cutoff), lags)
        return SampleVariogram(**table, _survey=survey)
    if time_lags is not None:
        raise ValueError(Message(Option("time_lags"), " needs ", Option("times")))
    if cross and survey.values.shape[1] < 2:
        raise ValueError(
            Message(
                Option("cross", True),
                " needs values of shape (n, k), with a column for each of k >= 2 variables",
            )
        )
    directions = check_directions(survey, azimuth, dip, tolerance)
    edges = np.array([0, choose_cutoff(survey, cutoff)]) if cloud else class_edges(survey, bins, cutoff)
    columns = range(survey.values.shape[1])
    tables = []
    for variable_pair in combinations_with_replacement(columns, 2) if cross else [None]:
        realizations = [[column] for column in columns] if variable_pair is None else [list(variable_pair)]
        for direction in [None] if directions is None else directions:
            cone = None if direction is None else (unit_vectors(*direction), np.cos(np.radians(tolerance)))
            classes = DistanceClasses(edges, cone, survey.geographic)
            table = (
                _cloud(survey, realizations, classes)
                if cloud
                else _classes(survey, realizations, classes, robust, execution or Execution())
            )
            tables.append(_labelled(table, direction, variable_pair))
    _report_empty([len(np.flatnonzero(t["distance"])) for t in tables], edges, bins is not None)
    return SampleVariogram(
        **{name: np.concatenate([t[name] for t in tables]) for name in tables[0]}, _survey=survey
    )


def _classes(
    survey: Survey,
    realizations: list[list[int]],
    classes: DistanceClasses,
    robust: bool,
    execution: Execution,
) -> Table:
    """The table of the non-empty classes. Each realization lists the columns of values that it pairs."""

    def sums(robust: bool) -> np.ndarray:
        found = [
            pair_sums(survey.points, survey.values[:, c], classes, execution, robust) for c in realizations
        ]
        return np.stack(found, axis=1)[:, :, int(classes.first > 0) :]

    totals = sums(robust=False)
    filled = totals[0].any(axis=0)
    pairs, distance, term, square = totals[:, :, filled]
    count = np.where(pairs > 0, pairs, np.nan)
    gamma = term / count
    if robust:
        gamma = (sums(robust=True)[2][:, filled] / count) ** 4 / (2 * (0.457 + 0.494 / count))
    table = {"distance": distance.sum(axis=0) / pairs.sum(axis=0)}
    if len(realizations) > 1:
        return table | _across_realizations(gamma) | {"pairs": pairs.mean(axis=0)}
    variance = np.maximum(square - term**2 / count, 0) / np.maximum(count - 1, 1)
    return table | {"gamma": gamma[0], "spread": np.sqrt(variance[0]), "pairs": pairs[0].astype(int)}


def _across_realizations(gamma: np.ndarray) -> Table:
    """The mean, standard deviation and count of the semivariances over the realizations, the first axis."""
    count, mean = (~np.isnan(gamma)).sum(axis=0), np.nanmean(gamma, axis=0)
    variance = np.nansum((gamma - mean) ** 2, axis=0) / np.maximum(count - 1, 1)
    return {"gamma": mean, "spread": np.sqrt(variance), "pairs": count}


def _cloud(survey: Survey, realizations: list[list[int]], classes: DistanceClasses) -> Table:
    """The table with a row for each pair of points within the cutoff."""
    sites = cKDTree(survey.points).query_pairs(classes.longest_lag * (1 + SLACK), output_type="ndarray")
    sites = sites[np.lexsort(sites.T)]
    lag, change = (np.diff(array[sites], axis=1)[:, 0].T for array in (survey.points, survey.values))
    length = np.linalg.norm(lag, axis=0)
    gamma = np.stack([change[columns[0]] * change[columns[-1]] / 2 for columns in realizations])
    kept = ~np.isnan(gamma).all(axis=0)
    if classes.cone is not None:
        kept &= classes.in_cone(lag, survey.points[sites].mean(axis=1).T)
    lag = lag[:, kept]
    table = {"distance": survey.on_surface(length[kept]), "sites": survey.rows[sites[kept]]}
    if len(lag) > 1 and not survey.geographic:
        table["azimuth"] = np.degrees(np.arctan2(lag[0], lag[1])) % 360
        table["dip"] = np.degrees(np.arctan2(lag[2:].sum(axis=0), np.hypot(lag[0], lag[1])))
    return table | _across_realizations(gamma[:, kept])


def _labelled(
    table: Table, direction: Float[np.ndarray, " 2"] | None, variable_pair: tuple[int, ...] | None
) -> Table:
    """The table with columns added for its direction and its pair of variables, where it has them."""
    rows = len(table["gamma"])
    if direction is not None:
        table = {"azimuth": np.full(rows, direction[0]), "dip": np.full(rows, direction[1])} | table
    return table if variable_pair is None else table | {"variables": np.tile(variable_pair, (rows, 1))}


def _report_empty(filled: list[int], edges: np.ndarray, asked: bool) -> None:
    """Raise if all the classes are empty, and warn if some are.

    `filled` counts the non-empty classes of each table, and `asked` says that the user chose the bins.
    """
    if not any(filled):
        raise ValueError(
            f"no pair of points lies between the distances {edges[0]:g} and {edges[-1]:g}: there are too few "
            "data, or cutoff, bins or tolerance must be wider"
        )
    total = (len(edges) - 1) * len(filled)
    if not all(filled):
        warn(
            f"{filled.count(0)} of the {len(filled)} directions or pairs of variables have no pair of points"
        )
    elif asked and sum(filled) < total:
        warn(
            f"{total - sum(filled)} of {total} distance classes are empty and left out; wider bins avoid that"
        )
