import shlex
import shutil

import pytest
from support import SAMPLES
from typer.testing import CliRunner

from krigax.cli import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, with the Maricopa data as m.csv and no persistent cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KRIGAX_CACHE_DIR", "off")
    shutil.copy(SAMPLES / "maricopa_moisture.csv", "m.csv")
    return tmp_path


@pytest.fixture
def run():
    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
