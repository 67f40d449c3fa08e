"""The annotations reach a user's type checker."""

import re
import subprocess
import sys

import pytest
from support import ROOT

SCRIPT = """import krigax as kx
result = kx.krige([[0, 0], [1, 1]], [1, 2], kx.Grid([0, 1], [0, 1]), kx.Linear(1), neighbors="all")
low, high = result.interval(0.9)
kx.krige([0, 1], [1, 2], [0.5], neighbors="every")
kx.krige([0, 1], [1, 2], [0.5], "spherical")
kx.cross_validate([0, 1], [1, 2], transform="cube")
kx.fit([0, 1], [1, 2], drfit=1)
result.estimates
"""


@pytest.mark.slow
def test_mypy_rejects_the_wrong_calls_of_a_script(tmp_path):
    assert (ROOT / "src" / "krigax" / "py.typed").exists()
    (tmp_path / "script.py").write_text(SCRIPT)
    # In the checkout, to share the cache of `mypy src`.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "script.py"], cwd=ROOT, capture_output=True, text=True
    )
    assert set(re.findall(r"script\.py:(\d+): error", done.stdout)) == set("45678"), done.stdout
