"""Units of measurement as laboratories and field sheets spell them.

A general library of units would read "MG/L" as megagauss a litre, and knows nothing of "as N" or "dry".
"""

import re
import unicodedata
from dataclasses import dataclass

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "mc": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "": 1, "k": 1e3}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "kilo": 1e3}
_PREFIXED: dict[str, dict[str, float]] = {
    "mass": {"g gram grams": 1},
    "volume": {"l liter liters litre litres": 1},
    "length": {"m meter meters metre metres": 1},
    "amount": {"mol": 1},
    "charge": {"eq": 1},
    "activity": {"bq": 1, "ci": 3.7e10},
    "conductance": {"s mho mhos": 1},
    "pressure": {"pa": 1, "bar": 1e5},
}
_PLAIN: dict[str, dict[str, float]] = {
    "mass": {"t tonne tonnes": 1e6, "lb lbs": 453.59237},
    "volume": {"m3": 1e3, "dm3": 1, "cm3 cc": 1e-3, "100ml": 0.1, "ft3": 28.316846592},
    "length": {"ft feet foot": 0.3048, "in inch inches": 0.0254},
    "area": {"m2": 1, "cm2": 1e-4, "km2": 1e6, "ha": 1e4, "ac acre": 4046.8564224, "ft2": 0.09290304},
    "time": {"sec": 1, "min": 60, "h hr": 3600, "d day": 86_400, "yr year": 31_557_600},
    "pressure": {"hpa": 100, "psi": 6894.757293168},
    "mass/mass": {"% pct percent wt%": 1e-2, "‰": 1e-3, "ppm gpt": 1e-6, "ppb": 1e-9},
    **{name: {name: 1} for name in ("ntu", "fnu", "ppt", "cfu", "mpn", "bu", "oz")},
}
_SIMPLE = {
    prefix + name: (quantity, factor * size)
    for table, prefixes in ((_PREFIXED, _PREFIXES), (_PLAIN, {"": 1}))
    for quantity, sizes in table.items()
    for names, size in sizes.items()
    for name in names.split()
    for prefix, factor in prefixes.items()
}
_TEMPERATURES = {"c celsius": (1, 273.15), "f fahrenheit": (5 / 9, 459.67 * 5 / 9), "k kelvin": (1, 0)}
_RATIO = re.compile(r"([^\s/]+)(?: ([^/]+?))? ?/ ?(\S+)(?: (.*))?")


@dataclass(frozen=True)
class Unit:
    """A number in this unit, times `factor` plus `offset`, is in the base unit of its `quantity`.

    The quantity includes any basis, such as "as n" or "dry", so that unlike bases are never converted.
    """

    quantity: str
    factor: float = 1
    offset: float = 0


def read_unit(label: str) -> Unit | None:
    """Return the unit that a label spells, or None if it is not known."""
    text = re.sub(r"\bMg(?=\W+(ha|m|km))", "t", unicodedata.normalize("NFKC", label[:80])).casefold()
    text = " ".join(text.replace("μ", "u").replace("−", "-").replace("^", "").strip("()[] ").split())
    text = re.sub(r"[ .·*]([a-z]+)-([123])\b", lambda power: f"/{power[1]}{power[2].strip('1')}", text)
    text = text.replace(" per ", "/").replace("100 ml", "100ml")
    for names, (factor, offset) in _TEMPERATURES.items():
        if re.sub(r"^(°|deg(rees?)?\.?) ?", "", text) in names.split():
            return Unit("temperature", factor, offset)
    if ratio := _RATIO.fullmatch(text):
        above, below = _SIMPLE.get(ratio[1]), _SIMPLE.get("sec" if ratio[3] == "s" else ratio[3])
        basis = " ".join(part.removeprefix("as ") for part in ratio.group(2, 4) if part)
        if above is None or below is None:
            return Unit(text)
        return Unit(f"{above[0]}/{below[0]} {basis}".strip(), above[1] / below[1])
    name, _, basis = text.partition(" ")
    return Unit(f"{_SIMPLE[name][0]} {basis}".strip(), _SIMPLE[name][1]) if name in _SIMPLE else None


def unit_in_name(name: str) -> Unit | None:
    """Return the unit that ends a column's name, as in "As (mg/kg)", "As_mg_kg" or "depth_ft"."""
    if bracketed := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", name[:200]):
        return read_unit(bracketed[1])
    words = re.split(r"[\s_.]+", name[:200].strip())
    endings = ["/".join(words[-2:])] * (len(words) > 2 and words[-2].lower() in _SIMPLE) + words[1:][-1:]
    return next(filter(None, map(read_unit, endings)), None)
