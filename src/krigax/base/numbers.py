"""Numbers as text for a reader."""

from krigax.base.typing import Scalar


def plain_number(number: float) -> str:
    """Return a number with no needless zeros, and with commas from 10,000."""
    return f"{number:,.10g}" if abs(number) >= 10_000 else f"{number + 0:.10g}"


def significant(number: Scalar, digits: int) -> str:
    """Return a number rounded to so many significant digits, with no exponent at any usual size."""
    return f"{float(f'{number:.{digits}g}'):,.10g}"
