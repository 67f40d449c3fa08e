import shlex
import shutil

import pytest
from support import SAMPLES
from typer.testing import CliRunner

import krigax as kx
from krigax.cli.app import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, with the Maricopa data as m.csv."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLES / "maricopa_moisture.csv", "m.csv")
    return tmp_path


@pytest.fixture
def run():
    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


class Called(Exception):
    pass


@pytest.fixture
def stand_in(monkeypatch):
    """Put another function in the place of one of the library's."""

    def put(name, function):
        monkeypatch.setitem(vars(kx), name, function)

    return put


@pytest.fixture
def call_of(run, stand_in):
    """The arguments that a command line hands to one of the library's functions, which is not run."""

    def stop(*arguments, **keywords):
        raise Called(arguments, keywords)

    def intercept(function, line):
        stand_in(function, stop)
        with pytest.raises(Called) as caught:
            run(line)
        return caught.value.args

    return intercept
