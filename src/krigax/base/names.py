"""What a column's name says about its role: a coordinate, a label or a value."""

import re
import unicodedata
from collections.abc import Sequence

_ROLES = {
    "x": "x easting eastings east este est rechtswert rechts ostwert utme utmx",
    "y": "y northing northings north norte nord hochwert hoch nordwert utmn utmy",
    "z": "z",
    "lon": "lon long lng longitude longitud lange laenge langengrad",
    "lat": "lat latitude latitud breite breitengrad",
    "label": "id fid objectid index no nr row station stationid site siteid sample sampleid well wellid plot "
    "plotid name kod",
    "value": "value values",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
# Words for an axis that are long enough to be told inside a name, as in "geoBreite" or "decimalLatitude".
_STEMS = {
    "x": "easting|rechtswert|ostwert|восток",
    "y": "northing|hochwert|nordwert|север",
    "lon": "longitud|laenge|lengte|lengdegrad|langdegrad|dlugosc|długosc|boylam|bujur|долгота|经度|経度|經度",
    "lat": "latitud|breite|breedte|breddegrad|szerokosc|enlem|lintang|широта|纬度|緯度",
}
# Shorter words count only where two names differ in nothing else, as XCOLLAR and YCOLLAR do. Each entry has
# the two roles, the pattern in the first name, and what replaces it in the second.
_TWINS = [("lon", "lat", "long?|lng", "lat"), ("x", "y", "east", "north"), ("x", "y", "x", "y")]
_FILLER = re.compile(
    r"utm\d*|coord(inate)?s?|loc(ation)?|pos(ition)?|point|k?m|ft|feet|met(er|re)s|deg(rees)?|dd|dec(imal)?"
    r"|wgs\d*|nad\d*"
)


def plain(name: object) -> str:
    """A name without case, accents and spacing."""
    letters = unicodedata.normalize("NFKD", str(name).casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def without_unit(name: object) -> str:
    """The plain name up to its first bracket: "ph" for "pH (H2O)"."""
    return re.split(r"[(\[]", plain(name))[0].strip()


def role(name: object) -> str | None:
    """One of x, y, z, lon, lat, label and value, for names such as "Easting (m)", "X_UTM" or "Xlocation"."""
    words = re.findall(r"[^\W_]+", without_unit(name)[:100])
    core = "".join(word for word in words if not _FILLER.fullmatch(word))
    return _ROLE_OF.get(core) or _ROLE_OF.get(_FILLER.sub("", core) if len(core) > 3 else core)


def is_identifier(name: object) -> bool:
    """Whether a name is that of a label or a key, such as "station", "site_no" or "HoleID"."""
    last = "".join(name_words(name)[-1:])
    return role(name) == "label" or bool(
        re.fullmatch(
            r"(\w*(hole|bh|dh|loc|point|parcel))?id|no|nr|num(ber|mer)?|code|cd|identifier|key|hole", last
        )
    )


def name_words(name: object) -> list[str]:
    """The plain words of a name, split at a change to capitals too."""
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)[:100])))


def axis_hint(name: object) -> str | None:
    """The horizontal axis that a name suggests, or None. Unlike `role`, it accepts "site_lat" and "E"."""
    words = name_words(name)
    hints = {role(name), *map(_ROLE_OF.get, words), {"e": "x", "n": "y"}.get("".join(words))}
    hints |= {axis for axis, stems in _STEMS.items() if re.search(stems, " ".join(words))}
    axes = hints & {"x", "y", "lon", "lat"}
    return axes.pop() if len(axes) == 1 else None


def axis_hints(names: Sequence[object]) -> list[str | None]:
    """The `axis_hint` of each name, with hints added for pairs such as XCOLLAR and YCOLLAR."""
    hints = [axis_hint(name) for name in names]
    columns = {" ".join(name_words(name)): column for column, name in enumerate(names)}
    for name, column in columns.items():
        twins = [("x", "y", re.sub(r"\be\b", "n", name))]
        # "max" and "may" are not a pair of axes.
        for east, north, east_pattern, north_word in _TWINS if name != "max" else ():
            twins += [
                (east, north, re.sub(end, north_word, name))
                for end in (rf"\b({east_pattern})", rf"({east_pattern})\b")
            ]
        for east, north, twin in twins:
            if twin != name and twin in columns and not (hints[column] and hints[columns[twin]]):
                hints[column], hints[columns[twin]] = east, north
    return hints


def names_axes(row: list[str]) -> bool:
    """Whether a row of cells holds the names of both horizontal coordinates."""
    roles = {role(cell) for cell in row}
    return roles >= {"x", "y"} or roles >= {"lon", "lat"}
