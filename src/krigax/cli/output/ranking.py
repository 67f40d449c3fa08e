"""What `krigax rank` says of its sites."""

from collections.abc import Iterator, Sequence

import numpy as np

from krigax.methods.design.ranking import SiteRanking
from krigax.models.automatic import Automatic

_RISES = 0.01, 0.05, 0.1


def rows_named(wanted: Sequence[str], names: np.ndarray | None) -> np.ndarray:
    """Return the rows of the sites with these names."""
    if not wanted:
        return np.empty(0, int)
    if names is None:
        raise ValueError("--keep needs the sites' names: give their column as --site-names")
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"--keep {unknown[0]} names no site; the first are {', '.join(names[:3])}")
    return np.flatnonzero(np.isin(names, wanted))


def describe_ranking(ranking: SiteRanking) -> Iterator[str]:
    """Yield a line on how to read the table, and on how many sites can go for a small loss."""
    yield "Each row gives the state of the map once that site, and those above it, are dropped."
    if isinstance(model := ranking._provenance.model, Automatic) and model.warp != 0:
        yield "The errors and the change are those of the warped values, on which the model is fitted."
    if ranking.criterion == "change":
        loss, words = (
            ranking.change / ranking.mean_se[0],
            "the map changes by {:g} % of its mean standard error",
        )
    else:
        curve, which = (
            (ranking.mean_se, "mean") if ranking.criterion == "mean" else (ranking.max_se, "greatest")
        )
        loss, words = curve / curve[0] - 1, f"the {which} standard error rises by {{:g}} %"
    for rise in _RISES:
        count = np.count_nonzero(np.maximum.accumulate(loss) <= rise) - 1
        yield f"{count:,} of the {ranking.kept[0]:,} sites can go before {words.format(100 * rise)}."
