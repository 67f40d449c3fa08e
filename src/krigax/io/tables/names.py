"""What a column's name says about its part."""

import re
import unicodedata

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


def axis_hint(name: object) -> str | None:
    """The horizontal axis that a name points to, also less surely, as "site_lat" and "E" do."""
    words = re.findall(r"[^\W_]+", plain(name)[:100])
    hints = {role(name), *map(_ROLE_OF.get, words), {"e": "x", "n": "y"}.get("".join(words))}
    axes = hints & {"x", "y", "lon", "lat"}
    return axes.pop() if len(axes) == 1 else None


def names_axes(row: list[str]) -> bool:
    """Whether a row of cells holds the names of both horizontal coordinates."""
    roles = {role(cell) for cell in row}
    return roles >= {"x", "y"} or roles >= {"lon", "lat"}
