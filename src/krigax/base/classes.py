"""Classes, such as soil types, as columns of a drift that gives each its own mean."""

import numpy as np

from krigax.base.arrays import namespace
from krigax.base.labels import is_frame, named_columns
from krigax.base.names import plain
from krigax.base.notices import warn
from krigax.base.typing import Array, Columns

MAX_CLASSES = 100
GAPS = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>")


def split_columns(data: Columns) -> list[Columns]:
    """The columns of a table of any kind, each with its own type."""
    if (named := named_columns(data)) is not None:
        return list(named.values())
    if is_frame(data):
        return [column for _, column in data.items()]
    if _is_numeric(data) or hasattr(data, "iloc") or _is_categorical(data):
        return [data]
    array = np.asanyarray(data) if hasattr(data, "dtype") else np.array(data, dtype=object)
    return list(array.T) if array.ndim == 2 and array.dtype.kind in "OUST" else [data]


def classes_of(column: Columns) -> np.ndarray | None:
    """The classes in a Categorical or a column of text; None for numbers."""
    if _is_numeric(column):
        return None
    if _is_categorical(column):
        return distinct_classes(np.asarray(column))
    cells = np.array(column, dtype=object).ravel().tolist()
    texts = {cell for cell in cells if isinstance(cell, str | bytes)} - {*GAPS}
    words = {text for text in texts if not _is_number(text)}
    # A few words among many numbers are mistakes, not classes.
    return (
        distinct_classes(np.asarray(column)) if words and 2 * len(words) >= len({*cells} - {*GAPS}) else None
    )


def distinct_classes(column: np.ndarray) -> np.ndarray:
    """The sorted classes in a column, without gaps. Raises if there are none, or too many."""
    if column.dtype.kind in "fiub":
        classes = np.unique(column[~np.isnan(column)])
    else:
        classes = np.setdiff1d(_as_text(column), GAPS)
    if not 0 < len(classes) <= MAX_CLASSES:
        raise ValueError(f"a covariate of classes must have 1 to {MAX_CLASSES} of them, not {len(classes):,}")
    warn_of_lookalikes(classes)
    return classes


def indicators(column: Array, classes: np.ndarray) -> list[np.ndarray]:
    """A column of 1 or 0 for each class but the first, whose mean is the drift's constant.

    A label that is in none of the classes gives NaN.
    """
    if classes.dtype.kind == "U" or column.dtype.kind not in "fiub":
        column, classes = _as_text(np.asarray(column)), _as_text(classes)
    members = [column == label for label in classes]
    known = sum(member * 1 for member in members) > 0
    return [np.where(known, member * 1.0, np.nan) for member in members[1:] or members]


def warn_of_lookalikes(labels: np.ndarray) -> None:
    """Warn of two labels that differ only in case, accents, spacing or a final point."""
    seen: dict[str, str] = {}
    for label in labels.tolist() if labels.dtype.kind == "U" else ():
        if (other := seen.setdefault(plain(label).rstrip("."), label)) != label:
            warn(f"{other!r} and {label!r} are kept apart; spell them alike if they mean the same")
            return


def warn_of_unseen(column: np.ndarray, classes: np.ndarray) -> None:
    """Warn if the targets' `column` has labels that are not among the data's `classes`."""
    labels = np.ma.compressed(column)
    distinct = np.unique(labels) if labels.dtype.kind in "fiub" else labels
    unseen = np.setdiff1d(_as_text(distinct), [*_as_text(classes), *GAPS])
    if unseen.size:
        shown = ", ".join(unseen[:8].tolist()) + ", ..." * (len(unseen) > 8)
        warn(f"targets of a class that no datum has ({shown}) get no estimate")


def _is_numeric(data: object) -> bool:
    """Whether the data are numbers, judged without reading them: they may be on disk, or traced."""
    if isinstance(data, list | tuple):
        return namespace(data) is not np
    return getattr(getattr(data, "dtype", None), "kind", "O") not in "OUST"


def _is_categorical(column: object) -> bool:
    return getattr(getattr(column, "dtype", None), "name", None) == "category"


def _as_text(column: np.ndarray) -> np.ndarray:
    """The labels as text, so that 41, 41.0 and "41" are one class."""
    if column.dtype.kind in "US":
        return column.astype(str)
    text = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in column.ravel().tolist()]
    return np.array(text, dtype=str).reshape(column.shape)


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
