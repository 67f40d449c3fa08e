"""How large a file may be. Past a limit we refuse at once, before memory runs out."""

MAX_TEXT_BYTES = 2**31
MAX_ROWS = 50_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 250_000_000
MAX_SETTINGS_BYTES = 2**24
MAX_MODEL_CHARACTERS = 20_000


class TooLargeToRead(MemoryError):
    """Memory ran out while reading an input, so no option of the kriging itself would help."""


def check_limit(subject: object, count: int, limit: int, unit: str, fix: str) -> None:
    if count > limit:
        raise ValueError(f"{subject} has {count:,} {unit}, past the limit of {limit:,}: {fix}")
