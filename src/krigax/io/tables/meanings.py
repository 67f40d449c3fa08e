"""What each column of a table is taken to mean. Every step of reading records its columns here."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from krigax.base.messages import Message, with_flag
from krigax.base.names import name_words, role
from krigax.io.source import option
from krigax.io.tables.table import Column, Table

# The meanings that a user may give a column, each with the words that suggest it in a name. A name is only
# a hint: the step that reads such a column also checks its content.
_WORDS = {
    "qualifier": r"q|qual|quals|qualif\w+|\w*flags?|remarks?|rmk|cens\w*|(non)?detect(s|ed|ion)?|nd|bdl|below"
    r"|operator|prefix|sign|symbol|modifier|relation|vorzeichen|kennung|signo|signe",
    "limit": r"limits?|limite|[mir]?dl|m?rl|l?lo[dqr]|[ep]ql|\w+grenze|nwg|bg|rpt lev",
    "unit": r"units?|uom|\w*einheit|unidad(es?)?|unites?|unita|eenheid|enhet",
    "zone": r"(utm)?zone?|zona|huso|fuso|fuseau|\w*streifen|epsg|crs|srid|srs|projection",
    "from": r"(depth|samp|geol|m)?from|top|upper|start|begin|von|oben|desde|de|van|hzdept",
    "to": r"(depth|samp|geol|m)?to|bot|bottom|base|lower|end|bis|unten|hasta|ate|a|tot|hzdepb",
    "azimuth": r"az|azi|azm|azim\w*|bearing|brg|ornt|rumbo",
    "dip": r"dip|plunge|inc|incl\w*|neigung|buzamiento|pendage|mergulho",
    "unused": "",
}
_PATTERNS = {meaning: re.compile(rf"\b({words})\b") for meaning, words in _WORDS.items() if words}
_RESULT = re.compile(r"\b(results?|values?|conc\w*|\w*wert|valor|valeur|resultat|resultado|ergebnis)\b")
_POSITION = re.compile(r"\b(coord\w*|xy|horz|horizontal|accuracy|acy|location)\b")
_AUXILIARY = re.compile(
    r"flag|qualif|censor|detect|\b(lo[dq]|[mi]?dl|pql|reporting limit)\b|(nachweis|bestimmungs)grenze"
    r"|^((depth )?(from|to)|von|bis|azi|azimuth|dip|(utm )?zone|epsg|srid)( (m|ft|cm|deg))?$"
)
_MOST_LISTED, _MOST_COMPARED = 12, 60


@lru_cache(maxsize=4096)
def spelled(name: str) -> str:
    """Return a name as plain words with single blanks between them."""
    return " ".join(name_words(name))


def suggests(name: str, meaning: str) -> bool:
    """Return whether a column's name suggests this meaning."""
    return bool(_PATTERNS[meaning].search(spelled(name)))


def names_a_result(name: str) -> bool:
    """Return whether a name says only that the column holds results, as "value" does."""
    return bool(_RESULT.search(spelled(name)))


def is_auxiliary(name: str) -> bool:
    """Return whether a name says that the column describes a measurement, and is not one."""
    return bool(_AUXILIARY.search(spelled(name)))


@dataclass
class Meanings:
    """The meanings of the columns of one table, by their index.

    `stated` are those that the user gave. `taken` has a phrase for each column in use, and `remarks` one for
    each that is not in use but deserves a word.
    """

    names: Sequence[str]
    stated: dict[int, str] = field(default_factory=dict)
    taken: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, columns: Mapping[Column, str] | None) -> "Meanings":
        """Return the meanings with those of the option `columns`, checked."""
        if columns is not None and not isinstance(columns, Mapping):
            raise ValueError(
                f'columns must map names to meanings, as in {{"Q": "qualifier"}}, not {columns!r}'
            )
        for name, meaning in (columns or {}).items():
            if meaning not in _WORDS:
                raise ValueError(Message(stating(name, meaning), f" must give one of {', '.join(_WORDS)}"))
        return cls(table.names, {table.find(name): meaning for name, meaning in (columns or {}).items()})

    def unused(self) -> list[int]:
        """Return the columns that have no meaning yet, and that the user has said nothing of."""
        return [c for c in range(len(self.names)) if c not in self.taken and c not in self.stated]

    def given(self, meaning: str) -> list[int]:
        """Return the columns to which the user gave this meaning."""
        return [column for column, stated in self.stated.items() if stated == meaning]

    def named(self, meaning: str) -> list[int]:
        """Return the columns that were given this meaning, or else the unused ones whose names suggest it."""
        return self.given(meaning) or [c for c in self.unused() if suggests(self.names[c], meaning)]

    def advice(self, column: int, meaning: str) -> Message:
        """Return the option that gives a column this meaning."""
        return stating(self.label(column), meaning)

    def label(self, column: int) -> Column:
        """Return what names a column in an option: its name, or its number if that is needed."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else column + 1

    def as_dict(self) -> dict[str, str]:
        """Return a phrase for every column, by its name."""
        return {self._title(column): self._phrase(column) for column in range(len(self.names))}

    def lines(self) -> list[str]:
        """Return the table that a run prints. The columns of which there is nothing to say share a line."""
        described = sorted({*self.taken, *self.remarks, *self.stated})
        rows: dict[str, list[str]] = {}
        for column in [*described, *sorted({*range(len(self.names))} - {*described})]:
            rows.setdefault(self._phrase(column), []).append(self._title(column))
        titles = {
            phrase: ", ".join(names[:_MOST_LISTED])
            + (f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else "")
            for phrase, names in rows.items()
        }
        width = max((len(title) for title in titles.values() if len(title) <= 32), default=0)
        return [Message(f"  {title:<{width}} : ", phrase) for phrase, title in titles.items()]

    def _title(self, column: int) -> str:
        label = self.label(column)
        return " ".join(label.split()) if isinstance(label, str) else f"column {label}"

    def _phrase(self, column: int) -> str:
        if column in self.taken:
            return self.taken[column]
        return Message("not used; ", self.remarks[column]) if column in self.remarks else "not used"


def stating(column: Column, meaning: str) -> Message:
    """Return the option that gives a column a meaning, in both its spellings."""
    flag = option("column", f"{column}={meaning}").for_command_line(str)
    return with_flag(f"columns={{{column!r}: {meaning!r}}}", flag)


def owner(
    table: Table,
    column: int,
    alike: Collection[int],
    measured: Sequence[int],
    fits: Callable[[int], bool] = lambda _: False,
) -> tuple[int | None, bool]:
    """Return which of the `measured` columns a qualifier, limit or unit describes, and whether that is sure.

    Shared words decide first, as in "zinc" and "zinc_flag". Then comes whether the content `fits`, then a
    name such as "result", and last the position, for which the columns `alike` show the file's habit.
    """
    others = [candidate for candidate in measured if candidate != column]
    words = _words(table.names[column])
    shared = {c: len(words & (own := _words(table.names[c]))) / (len(words | own) or 1) for c in others}
    if not others or (_POSITION.search(spelled(table.names[column])) and not any(shared.values())):
        return None, True
    by_name = max(shared.values())
    best = [c for c in others if shared[c] == by_name]
    if 1 < len(best) <= _MOST_COMPARED:
        best = [c for c in best if fits(c)] or best
    best = [c for c in best if names_a_result(table.names[c])] or best
    follows = sum(c + 1 in others for c in alike) <= sum(c - 1 in others for c in alike)
    nearest = min(best, key=lambda c: abs(c - column + (0.6 if follows else -0.6)))
    return nearest, len(best) == 1 or by_name > 0 or len(alike) > 1


def measured_columns(table: Table, meanings: Meanings, values: Collection[int]) -> list[int]:
    """Return the columns of numbers that a qualifier, a limit or a unit might describe."""
    return [
        column
        for column, name in enumerate(table.names)
        if column in values
        or (
            meanings.taken.get(column) not in ("x", "y")
            and role(name) != "label"
            and not is_auxiliary(name)
            and table.holds_numbers(column)
        )
    ]


@lru_cache(maxsize=4096)
def _words(name: str) -> frozenset[str]:
    """Return a name's words, with numbers apart from letters, so that p00618 and r00618 share one."""
    return frozenset(re.findall(r"\d+|[^\W\d]+", spelled(name)))
