"""What every fit says of data that cannot fix a model."""

from krigax.base.notices import warn


def refuse_too_few(count: int) -> None:
    """Raise if there are fewer than three observations."""
    if count < 3:
        raise ValueError(f"{'one point is' if count == 1 else 'two points are'} too few for a fit")


def warn_of_constant() -> None:
    warn("the values do not vary, so the fitted model has no variance and kriging returns the constant")
