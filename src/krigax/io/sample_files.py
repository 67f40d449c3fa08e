"""The data sets that ship with the package."""

from pathlib import Path

from krigax.base.checks import check_choice

_FOLDER = Path(__file__).parents[1] / "samples"


def sample_path(name: str) -> Path:
    """Return the CSV file of a sample data set, or its folder if it has several files.

    The README beside them gives their sources.

    Examples
    --------
    >>> sample_path("maricopa_moisture").name
    'maricopa_moisture.csv'
    """
    found = {path.stem: path for path in _FOLDER.iterdir() if path.suffix == ".csv" or path.is_dir()}
    check_choice("name", name, tuple(sorted(found)))
    return found[name]
