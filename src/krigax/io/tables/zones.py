"""Tables whose rows are in several coordinate systems, as a column of UTM zones or EPSG codes says."""

import re

import numpy as np
from scipy.spatial import KDTree

from krigax.base.messages import Message
from krigax.base.notices import warn
from krigax.io.crs import LON_LAT, check_crs, crs_name, is_geographic, reproject, utm_like, zone_of
from krigax.io.source import option
from krigax.io.tables.cell import is_gap, tidy
from krigax.io.tables.cells.numbers import place
from krigax.io.tables.meanings import Meanings, spelled, suggests
from krigax.io.tables.selection import listing
from krigax.io.tables.table import Table

_ZONE = re.compile(
    r"(?:utm|mga)?[ _-]?(?:zone|z)?[ _-]?([1-9]|0[1-9]|[1-5]\d|60) ?([c-hj-np-x]|north|south)?"
)
_CODE = re.compile(r"(epsg[: ]*)?(\d{4,5})")
_DATUMS = {"nad27": "EPSG:4267", "nad83": "EPSG:4269", "wgs84": LON_LAT, "ed50": "EPSG:4230"}
_DATUMS |= {"etrs89": "EPSG:4258", "agd66": "EPSG:4202", "gda94": "EPSG:4283", "osgb36": "EPSG:4277"}
_MOST_SYSTEMS = 60
# The northings of latitude band S, whose letter may also stand for the southern hemisphere.
_BAND_S = 3.53e6, 4.44e6


def in_one_system(
    table: Table, coords: np.ndarray, meanings: Meanings, crs: str | None
) -> tuple[np.ndarray, str | None]:
    """Return the positions in one system, and that system if a column tells it.

    That is `crs` if it is given, and otherwise the system of most rows.
    """
    stated = meanings.given("zone")
    for column in stated or meanings.unused():
        if table.sample(column).nunique() > _MOST_SYSTEMS:
            continue
        slots, labels = table.levels(column)
        systems = _coded(table, column, labels, coords, bool(stated)) or _utm_zones(
            table, column, coords, meanings, crs
        )
        if not systems:
            continue
        if (unknown := np.array([system is None for system in systems])[slots]).any():
            raise ValueError(f"{place(table, column, unknown)} names no zone, and other rows do; fill it in")
        target = crs or str(systems[np.bincount(slots).argmax()])
        moved = _moved(coords, slots, systems, target)
        if (lost := ~np.isfinite(moved).all(axis=1)).any():
            raise ValueError(f"{place(table, column, lost)} does not fit the row's coordinates; mend it")
        meanings.taken[column] = "the coordinate system of each row"
        if (moved != coords).any():
            table.notes.append(
                f"Brought the points of the zones or systems {listing(labels)} into {crs_name(target)}."
            )
        return moved, target
    if stated:
        raise ValueError(f"{table.title(stated[0])} holds neither UTM zones, such as 33N, nor EPSG codes")
    _warn_of_unnamed_zones(coords[:: 1 + len(coords) // 5000, :2])
    return coords, None


def _warn_of_unnamed_zones(coords: np.ndarray) -> None:
    """Warn if the points fall in two far patches, as those on both sides of a zone's edge do."""
    x, y = coords[np.argsort(coords[:, 0])].T
    if len(x) < 6 or x[0] < 1e5 or y.min() < 0 or (gaps := np.diff(x)).max() < 1e5:
        return
    cut = gaps.argmax() + 1
    # Eastings are counted from 500 km west of a zone's middle, perhaps after the zone's number.
    offsets = x[[cut - 1, cut]] % 1e6 - 5e5
    mirrored = abs(offsets.sum()) < 0.25 * np.abs(offsets).min() and np.abs(offsets).min() > 7e4
    if mirrored and gaps.max() > 5 * max(np.ptp(x[:cut]), np.ptp(x[cut:]), np.ptp(y)):
        warn(
            f"the points lie in two patches {gaps.max() / 1000:.0f} km apart, as if their eastings were in "
            "two "
            "zones; if they are, add a column with each row's zone or EPSG code"
        )


def _coded(
    table: Table, column: int, labels: np.ndarray, coords: np.ndarray, stated: bool
) -> list[str | None] | None:
    """Return the system of each label if they are EPSG's codes or names, or several datums; else None."""
    texts = [tidy(label) for label in labels if not is_gap(label)]
    datums = [_DATUMS.get(re.sub(r"\W|19(?=\d\d$)", "", tidy(label))) for label in labels]
    if len({*datums} - {None}) > 1 and (np.abs(coords[:, :2]) <= (360, 90)).all():
        commonest = max(filter(None, datums), key=datums.count)
        return [datum or commonest for datum in datums]
    if texts and all(re.fullmatch(r".+ / .*(zone|utm).*", text) for text in texts):
        return [None if is_gap(label) else check_crs(str(label)) for label in labels]
    codes = [_CODE.fullmatch(text) for text in texts]
    named = stated or re.search(r"epsg|crs|srid|srs", spelled(table.names[column]))
    zone_like = suggests(table.names[column], "zone") and all(
        re.fullmatch(r"(32[67]|258|269)\d\d", t) for t in texts
    )
    if not codes or not all(code and (code[1] or named or zone_like) for code in codes):
        return None
    return [None if is_gap(label) else check_crs("EPSG:" + re.sub(r"\D", "", label)) for label in labels]


def _utm_zones(
    table: Table, column: int, coords: np.ndarray, meanings: Meanings, crs: str | None
) -> list[str | None] | None:
    """Return the system of each label if the column holds UTM zones that matter; else None.

    Zones of a farm or of climate are numbered too, so the coordinates have to agree.
    """
    (slots, labels), (x, y) = table.levels(column), coords.T[:2]
    matches = [_ZONE.fullmatch(tidy(label)) for label in labels]
    if not all(match or is_gap(label) for match, label in zip(matches, labels, strict=True)):
        return None
    zones = sorted({int(match[1]) for match in matches if match})
    if not zones or not (x.min() > 1e5 and x.max() < 9e5 and y.min() >= 0 and y.max() <= 1e7):
        return None
    name = table.names[column]
    certain = column in meanings.stated or bool(re.search(r"utm|mga|huso", f"{name} {labels[0]}".lower()))
    named = certain or suggests(name, "zone")
    lettered = all(match[2] for match in matches if match)
    in_band_s = _BAND_S[0] < y.min() and y.max() < _BAND_S[1]
    souths = [_is_south(match[2], in_band_s) if match else None for match in matches]
    own = zone_of(crs) if crs else None
    if len(zones) == 1 and len({*souths} - {None}) < 2:
        beside = own is not None and named and abs(own[0] - zones[0]) == 1
        if not (beside or column in meanings.stated):
            return None

    def systems(south: bool) -> list[str | None]:
        return [
            match and utm_like(crs, int(match[1]), south if known is None else known)
            for match, known in zip(matches, souths, strict=True)
        ]

    if len(zones) > 1 and not certain:
        wide = np.ptp(x) > 1e5
        neighbouring = np.isin(np.diff(zones), (1, 59)).all()
        if not (wide and neighbouring):
            return None
        certain = (named and lettered) or any(
            np.ptp(_moved(coords, slots, found, str(next(filter(None, found))))[:, 0]) < np.ptp(x) / 2
            for found in (systems(False), systems(True))
        )
        if not (certain or named):
            return None
    subject = f"{table.title(column)} ({listing(labels)})"
    if not (certain or len(zones) == 1):
        raise ValueError(
            Message(
                f"{subject} may hold UTM zones; pass ",
                meanings.advice(column, "zone"),
                " if so, or else ",
                meanings.advice(column, "unused"),
            )
        )
    if own is not None or all(
        south is not None for south, match in zip(souths, matches, strict=True) if match
    ):
        return systems(own is not None and own[1])
    meeting = [south for south in (False, True) if _zones_meet(coords, slots, systems(south), matches)]
    if len(meeting) != 1:
        north, south = (option("crs", utm_like(None, zones[0], side)) for side in (False, True))
        raise ValueError(
            Message(f"{subject} holds UTM zones, but no hemisphere; pass ", north, " for north, or ", south)
        )
    side = "southern" if meeting[0] else "northern"
    table.notes.append(
        Message(
            f"The zones meet only in the {side} hemisphere. WGS 84 is assumed; ",
            option("crs"),
            " changes it.",
        )
    )
    return systems(meeting[0])


def _is_south(letter: str | None, in_band_s: bool) -> bool | None:
    """Return whether a hemisphere or a latitude band is south of the equator, or None if that is open."""
    if letter is None or (letter == "s" and in_band_s):
        return None
    return letter in ("s", "south") or letter < "n"


def _zones_meet(
    coords: np.ndarray, slots: np.ndarray, systems: list[str | None], zones: list[re.Match[str] | None]
) -> bool:
    """Return whether, in these systems, each point lies in its own zone and the zones' points adjoin."""
    step = 1 + len(coords) // 20_000
    coords, slots = coords[::step], slots[::step]
    numbers = np.array([int(zone[1]) if zone else 0 for zone in zones])[slots]
    longitudes = _moved(coords, slots, systems, LON_LAT)[:, 0]
    if not (np.abs((longitudes - (6 * numbers - 183) + 180) % 360 - 180) < 3.02)[numbers > 0].all():
        return False
    first = numbers == numbers.max()
    points = _moved(coords, slots, systems, str(systems[slots[first.argmax()]]))[:, :2]
    if first.all() or not np.isfinite(points).all():
        return False
    gap = KDTree(points[first]).query(points[~first])[0].min()
    return bool(gap < max(np.ptp(points[side], axis=0).max() for side in (first, ~first)) / 2)


def _moved(coords: np.ndarray, slots: np.ndarray, systems: list[str | None], target: str) -> np.ndarray:
    moved = coords.copy()
    for slot, system in enumerate(systems):
        rows = slots == slot
        fits = system is None or not is_geographic(system) or (np.abs(coords[rows, 1]) <= 90).all()
        moved[rows] = reproject(coords[rows], system, target) if fits else np.inf
    return moved
