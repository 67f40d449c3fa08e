"""What the text of one cell says: a number in some spelling, an angle, or a gap."""

import re

_GAPS = (
    "|na|n/a|n.a.|n.a|nan|-nan|null|none|nil|miss|missing|nodata|no data|n.s.|ns|#n/a|#na|<na>|\\n|unknown"
    "|-|--|---|–|—|.|..|?|*"
)
MISSING_WORDS = frozenset(_GAPS.split("|"))

_PLAIN_SIGNS = {
    "−–－": "-",
    "．": ".",
    "\u00a0\u202f\u2009": " ",
    "’′": "'",
    "″”": '"',
    "º˚": "°",
    "\u200b\u200e\u200f": "",
}
_TIDY = {ord(sign): plain for signs, plain in _PLAIN_SIGNS.items() for sign in signs}
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_EXPONENT = r"([ed][+-]?\d+)?"
_SPELLINGS = {
    ".": re.compile(rf"[+-]?((\d+(\.\d*)?|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}(\.\d*)?)"),
    ",": re.compile(rf"[+-]?((\d+(,\d+)?|,\d+){_EXPONENT}|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d+)?)"),
}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([nsew+-]?) ?{_PART}(?:[°d: ] ?{_PART}(?:[m': ] ?{_PART})?)? ?(?:[°'\"]|'')? ?([nsew]?)"
)
_UNDETECTED = (
    r"(?:n\.?d\.?|b\.?[dq]\.?l\.?|blo[dq]|not detected|non-?detect|u|< ?(?:lo[dqr]|m?[dr]l|pql|[bn]g))"
)
_LIMIT = r"([.,]?\d[\d.,]*(?:e[+-]?\d+)?)"
# As laboratories write it: ND, ND<10, ND (0.5), <LOD, 0.5 U, <0.5 U.
_NON_DETECT = re.compile(
    rf"{_UNDETECTED}(?: ?(?:[(\[]<?|[<@]|at) ?=? ?{_LIMIT} ?[)\]]?)?|<? ?{_LIMIT} ?\(?(?:uj?|nd)\)?"
)
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-(0[1-9]|1[0-2])"
    r"|\d\d?([-/.]\d\d?[-/.]|[-/ ][a-z]{3,9}[-/ ])(\d\d){1,2})"
    r"([t ]\d\d?:\d\d[\d:.]*( ?[ap]m)? ?(z|utc|[+-][\d:]+)?)?"
)
_REMARKED = re.compile(rf"(?:(e|j|~|est\.?) ?)?([+-]?{_LIMIT}) ?[(\[]?([^\d\s.,()\[\]][^()\[\]]*)?[)\]]?")
_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
GEOMETRY = re.compile(r"(srid=\d+;)?(multi)?(point|linestring|polygon) ?(zm?|m)? ?(\(|empty)", re.IGNORECASE)
POINT = re.compile(
    r"(?:srid=(?P<code>\d+);)?(?:multi)?point ?(?P<axes>zm?"
    rf"|m)? ?\(+ *(?P<numbers>{_DECIMAL}(?: +{_DECIMAL}){{1,3}}) *\)+",
    re.IGNORECASE,
)


def tidy(cell: object) -> str:
    """The cell's text in lower case with ASCII signs, without the quotes that spreadsheets put on numbers."""
    text = str(cell).translate(_TIDY).strip().lower()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'") if text.startswith("'") else text


def readings(text: str) -> dict[str, float]:
    """The value of tidy text under each decimal mark that it can be read with: "1,234" has two."""
    if _SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", ".").replace("d", "e"))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def split_limit(text: str) -> tuple[str, str]:
    """The sign of a detection limit ("<", ">" or "") and the number's text, which is "" for a bare "ND"."""
    if below := _NON_DETECT.fullmatch(text):
        return "<", next((limit for limit in below.groups() if limit), "")
    sign = {"<": "<", "≤": "<", ">": ">", "≥": ">"}.get(text[:1], "")
    return sign, text[1:].lstrip("= ") if sign else text


def split_remark(text: str) -> tuple[str, str]:
    """The number in tidy text such as "1.2 j" or "3 mg/l", and the qualifier or unit beside it."""
    match = _REMARKED.fullmatch(text[:100])
    if not match or (match[1] and match[4]):
        return text, ""
    return match[2], (match[1] or match[4] or "").strip()


def angle(text: str) -> tuple[float, str] | None:
    """Degrees and the hemisphere's letter, from tidy text such as 31°18'52"n, w 87 07.2 or -3:30."""
    match = _ANGLE.fullmatch(text)
    if not match or (match[1] and match[5]):
        return None
    given = [part for part in match.group(2, 3, 4) if part]
    parts = [float(part.replace(",", ".")) for part in given]
    if not all(part.isdigit() for part in given[:-1]) or max(parts[1:], default=0) > 60:
        return None
    side = match[1] or match[5]
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if side in ("s", "w", "-") else degrees, side.strip("+-")


def is_number(cell: object) -> bool:
    if str(cell).replace(".", "", 1).isdecimal():
        return True
    text = split_limit(tidy(cell))[1].removesuffix("j").rstrip()
    return bool(readings(text)) or angle(text) is not None


def is_result(cell: object) -> bool:
    """Whether a cell is a number, or stands in the place of one: a bare non-detect, or a geometry."""
    return (
        is_number(cell) or split_limit(tidy(cell)) == ("<", "") or bool(GEOMETRY.match(tidy(str(cell)[:50])))
    )


def is_date(cell: object) -> bool:
    return bool(_DATE.fullmatch(tidy(cell)[:50]))


def is_gap(cell: object) -> bool:
    return tidy(cell) in MISSING_WORDS
