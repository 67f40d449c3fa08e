"""An error carries its options, which Python and the command line each spell their own way."""

import pickle
from pathlib import Path

import pytest

from krigax.base.messages import Message, Option, Wording
from krigax.cli.messages import with_flags
from krigax.io.source import naming, option

SPELLINGS = [
    (Message("use ", Option("drift", 1), "."), "use drift=1.", "use --drift 1."),
    (
        Option("neighbors", "all") + " with " + Option("lognormal", True),
        'neighbors="all" with lognormal=True',
        "--neighbors all with --lognormal",
    ),
    ("leave out " + Option("local_variance"), "leave out local_variance=", "leave out --local-variance"),
    (Option("min_count", 12_000, ","), "min_count=12,000", "--min-neighbors 12,000"),
    (
        Message.joined(", or ", [option("geographic", False), option("nodata", "n a")]),
        "geographic=False (--no-geographic), or nodata='n a' (--nodata 'n a')",
        "--no-geographic, or --nodata 'n a'",
    ),
    (Wording("geographic=True", "degrees"), "geographic=True", "degrees"),
    (Message("no column 'a drift=1' in mean=2.csv"), *["no column 'a drift=1' in mean=2.csv"] * 2),
]


@pytest.mark.parametrize(("message", "python", "command_line"), SPELLINGS)
def test_both_spellings_survive_a_prefix_and_pickling(message, python, command_line):
    with pytest.raises(ValueError, match=r"^size=3\.csv: ") as caught, naming(Path("size=3.csv")):
        raise ValueError(message)
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == f"size=3.csv: {python}"
    assert with_flags(error) == f"size=3.csv: {command_line}"


def test_a_file_named_like_an_option_keeps_its_name(run):
    Path("drift=1.csv").write_text("x,y,mean=2,b\n0,0,1,2\n")
    shown = run("krige drift=1.csv -o o.nc", status=2).stderr
    assert "drift=1.csv" in shown
    assert "mean=2" in shown
    assert "with --value" in shown
