"""The flags are frozen, and starting the program is cheap."""

import subprocess
import sys

import pytest
import typer
from support import SAMPLES

import krigax as kx
from krigax.cli.app import app

READING = "x y z nodata detection-limit geographic no-geographic crs decimal separator encoding layer"
READING += " where date-format drop-unlocated sites key column"
VALUES = f"{READING} output plot value kod covariate covariate-raster categorical lognormal model drift"
VALUES += " transform decluster"
SEARCH = "neighbors min-neighbors radius expand-search sectors per-sector search-ellipse"
PROGRESS = "progress no-progress"
LINES = (
    "boundaries barriers wells measured-gradients transmissivity line-spacing line-step perpendicular-flux"
)
KRIGING = f"{VALUES} {SEARCH} {LINES} fit fixed mean noise local-variance smoothing dtype {PROGRESS} bounds"
TARGETS = "cell grid at mask format layers block block-points"
MAP = f"{KRIGING} {TARGETS} gradient exceedance plot-variable contours contour-lines report"
MAP += " figure standard title note quantity unit distance-unit site-names outline level section page"
MAP += " scale fade reach"
INDICATORS = "output plot value kod covariate covariate-raster categorical model drift threshold barriers"
VARIOGRAM = f"{VALUES} bins cutoff max-points azimuth dip tolerance estimator cloud cross seed"
DESIGN = "output plot model drift cell grid at mask size max-se criterion refine seed existing helper"
IN_TIME = "time times trend plot-trend"
FLAGS = {
    "krige": f"{MAP} scheduler workers tile by time times save-model dry-run",
    "validate": f"{KRIGING} folds seed ranges drifts by time",
    "variogram": f"{VARIOGRAM} map time time-lags",
    "fit": f"{VARIOGRAM} method fixed noise neighbors weights by time time-lags {LINES}",
    "cokrige": f"{MAP} predict shared-mean cross-validate remove folds seed",
    "design": f"{READING} {SEARCH} {DESIGN} {LINES}",
    "simulate": f"{KRIGING} {TARGETS} {IN_TIME} by exceedance size seed classes summary totals plot-total",
    "polygons": f"{KRIGING} by polygon-layer layers".replace(" plot ", " "),
    "indicators": f"{READING} {SEARCH} {TARGETS} {PROGRESS} {INDICATORS}",
    "rank": f"{VALUES} {LINES} fit fixed mean noise cell grid at mask criterion keep site-names",
    "gslib": f"output {PROGRESS}",
}
FLAGS = {name: f"{flags} device" for name, flags in FLAGS.items()} | {"sample": "output"}


def test_the_flags_of_every_command():
    found = {
        name: sorted(flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert found == {
        name: sorted(["-o", *(f"--{f}" for f in flags.split())]) for name, flags in FLAGS.items()
    } | {"check": ["--device"]}


def test_help_states_the_grid_and_the_samples(run):
    assert "FIRST:LAST:STEP" in run("krige --help").stdout
    assert all(path.stem in run("sample --help").stdout for path in SAMPLES.glob("*.csv"))


def test_help_and_version_import_nothing_heavy():
    script = (
        "import sys; from krigax.cli.app import app\n"
        f"for line in ['--help', '--version', *(name + ' --help' for name in {list(FLAGS)})]:\n"
        "    app(line.split(), standalone_mode=False)\n"
        "print({'jax', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert f"krigax {kx.__version__}\n" in printed and printed.endswith("set()\n")


@pytest.mark.slow
def test_reading_a_survey_imports_neither_typer_nor_dask():
    script = (
        "import sys, krigax as kx\n"
        "survey = kx.read_survey(kx.sample_path('maricopa_moisture'), cell=50, mask='hull')\n"
        "print(survey.mask.any(), kx.reproject.__name__, {'typer', 'dask'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed == "True reproject set()\n"
