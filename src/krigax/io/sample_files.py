"""The data sets that ship with the package."""

from pathlib import Path

from krigax.base.checks import check_choice

_FOLDER = Path(__file__).parents[1] / "samples"


def sample_path(name: str) -> Path:
    """The CSV file of a sample data set. The README beside the files gives their sources.

    Examples
    --------
    >>> sample_path("maricopa_moisture").name
    'maricopa_moisture.csv'
    """
    check_choice("name", name, tuple(sorted(path.stem for path in _FOLDER.glob("*.csv"))))
    return _FOLDER / f"{name}.csv"
