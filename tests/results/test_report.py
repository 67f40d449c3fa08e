import base64
import hashlib
import io
import os
import re
import shutil
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import survey

import krigax as kx
from krigax.report import checks
from krigax.report.trends import Series, site_trend

COORDS, MOISTURE = survey("maricopa_moisture", "moisture")
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 300)
GRID = kx.Grid.covering(COORDS, cell=25)
MARKUP = '</title><script>document.title="x"</script><img src=missing.png> {{ 7 * 7 }} $\\bad$ & "é"'


@pytest.fixture
def page(tmp_path):
    """The text that a reader of a result's report sees, and how many pictures."""

    def read(result, **keywords):
        source = result.report(tmp_path / "page.html", **keywords).read_text(encoding="utf-8")
        pictures = re.findall(r'src="data:image/png;base64,([^"]+)"', source)
        for own in pictures:
            assert np.asarray(Image.open(io.BytesIO(base64.b64decode(own)))).std() > 0
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", source)).split()), len(pictures)

    return read


@pytest.fixture
def browser(tmp_path):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update disable-dev-shm-usage"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    for flag in [*flags.split(), f"user-data-dir={tmp_path / 'profile'}"]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.mark.slow
def test_in_a_browser_it_fits_loads_nothing_and_keeps_text_as_text(browser, tmp_path):
    result = kx.krige(COORDS, MOISTURE, GRID, MODEL)
    path = result.report(tmp_path / "page.html", notes=[MARKUP, "w" * 300], command=MARKUP, names=MARKUP)
    browser.get(path.as_uri())
    ask = browser.execute_script
    assert browser.title == f"Map of {MARKUP}"
    assert ask("return document.querySelector('#data li').textContent") == MARKUP
    assert ask("return document.querySelector('#repeat pre').textContent") == MARKUP
    assert ask("return [document.scripts.length, performance.getEntriesByType('resource').length]") == [0, 0]
    assert ask("return [...document.images].map(own => own.naturalWidth > 0)") == [True] * 8
    assert ask("return [...document.links].every(own => own.download || document.querySelector(own.hash))")
    (tmp_path / "model.json").write_text(
        unquote(ask("return document.querySelector('[download]').href").partition(",")[2])
    )
    assert repr(kx.load_model(tmp_path / "model.json")) == repr(MODEL)
    assert base64.b64decode(browser.print_page()).count(b"/Subtype /Image") >= 8
    assert browser.get_log("browser") == []
    for width in (1400, 340):
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        assert width - 20 < ask("return document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_it_accounts_for_the_rows_and_names_a_slip(page):
    values = MOISTURE.copy()
    values[[3, 40]] = np.nan, 71.25
    with pytest.warns(kx.KrigaxWarning):
        result, scores = kx.krige(COORDS, values, GRID, MODEL), kx.cross_validate(COORDS, values, MODEL)
    text, _ = page(result, names="moisture", site_names=[f"S{row}" for row in range(75)])
    assert "given 75 rows. It dropped 1 for" in text
    assert f"root mean square error {scores.rmse:.2f}" in text
    assert f"deviations S40 {COORDS[40, 0]:g}, {COORDS[40, 1]:g} 71.25 {scores.estimate[40]:.1f}" in text
    assert re.search(r"those nearby \((worst of all )?S40", text) and "too narrow" not in text
    assert "are too narrow" in page(kx.krige(COORDS, 5 * MOISTURE, GRID, MODEL))[0]
    assert not plt.get_fignums()


def test_the_call_on_the_page_gives_the_same_map(tmp_path):
    result = kx.krige(COORDS, MOISTURE, GRID, MODEL, drift=["x"], neighbors=16, bounds=(10, None))
    source = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
    names = {"coords": COORDS, "values": MOISTURE, "targets": GRID}
    exec(unescape(re.findall(r"<pre>(.*?)</pre>", source, re.DOTALL)[-1]), names)
    np.testing.assert_array_equal(names["result"].estimate, result.estimate)


@pytest.mark.slow
def test_a_few_points_get_a_table(page):
    result = kx.krige(COORDS, MOISTURE, [[400, 100], [800, 150]], MODEL)
    text, _ = page(result)
    assert (
        "400, 100 {:.1f} {:.1f} {:.1f}".format(*np.array([result.estimate, *result.interval()])[:, 0]) in text
    )


@pytest.mark.slow
def test_survey_lines_are_also_hidden_in_blocks_and_many_data_are_sampled(page, monkeypatch):
    monkeypatch.setattr(checks, "MOST_VALIDATED", 50)
    coords = np.column_stack([np.tile(np.arange(25) * 4.0, 3), np.repeat([0, 100, 200], 25)])
    values, grid = np.sin(coords.sum(axis=1) / 30), kx.Grid.covering(coords, 10)
    text, _ = page(kx.krige(coords, values, grid, MODEL, neighbors=32))
    assert "Hidden in blocks and estimated" in text
    assert "50 of the 75 measurements were tested" in text


@pytest.mark.exhaustive
def test_many_fields_show_a_few(page):
    days = MOISTURE[:, None] + np.arange(6)
    text, _ = page(kx.krige(COORDS, days, GRID, MODEL), names=[f"day {number}" for number in range(6)])
    assert re.findall(r"measurements, (day \d) was estimated", text) == ["day 0", "day 2", "day 3", "day 5"]
    assert f"day 4 75 {days[:, 4].min():.1f}" in text


@pytest.mark.exhaustive("1-D", "lon/lat")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("coords", "options", "words", "pictures"),
    [
        (COORDS[:, :1] + COORDS[:, 1:] / 300, {}, "and its 95 % interval", 6),
        (np.column_stack([COORDS, np.arange(75) % 7 * 30]), {}, "Section A–A′, with the samples within", 12),
        (COORDS / 100, {"geographic": True}, "latitude runs from", 8),
    ],
    ids=["1-D", "3-D", "lon/lat"],
)
def test_other_spaces(page, coords, options, words, pictures):
    grid = kx.Grid(*np.linspace(coords.min(axis=0), coords.max(axis=0), 9).T)
    text, count = page(kx.krige(coords, MOISTURE, grid, MODEL, **options))
    assert words in text
    assert count == pictures


@pytest.mark.slow
def test_cokriging(page):
    water, clay = (kx.Variable(*survey("auburn_soil", name)) for name in ("water", "clay"))
    joint = kx.Coregionalization([(kx.Spherical(1, 9), [[0.001, 0.05], [0.05, 9]])])
    text, _ = page(kx.cokrige([water, clay], kx.Grid.covering(clay.coords, 5), joint, predict=1))
    assert "Variable 0 helps, with 59 measurements" in text
    assert f"root mean square error {kx.cross_validate([water, clay], joint, predict=1).rmse:.2f}" in text


def test_it_states_the_model_and_the_checksums(page, tmp_path):
    data = Path(shutil.copy(kx.sample_path("maricopa_moisture"), tmp_path))
    result = kx.read_survey(data, cell=25).krige(kx.Nugget(0.5) + kx.Spherical(7, 300))
    text, _ = page(result)
    assert "nugget 0.5 – spherical 7 range 300" in text
    assert f"maricopa_moisture.csv {hashlib.sha256(data.read_bytes()).hexdigest()}" in text
    assert hashlib.sha256(np.column_stack([COORDS, MOISTURE]).tobytes()).hexdigest() in text
    data.write_text("x,y,moisture")
    assert result._provenance.background.inputs[0].checksum() is None


def test_a_sites_trend_is_exact_for_a_line_and_a_falling_limit_makes_none():
    years, measured = np.arange(5.0), np.zeros(5)
    # Of the 120 orders of five values, two are wholly rising or falling.
    assert site_trend(Series(0, years, 10 - 2 * years, measured)) == ["-2.00"] * 3 + [
        f"{2 / 120:.3f}",
        "falling",
    ]
    limits = Series(0, years, np.array([5, 2, 1, 0.7, 0.5]), np.array([-1, -1, -1, 0, -1]))
    assert site_trend(limits)[-1] == "no variation"


def test_one_datum_still_gets_a_page(page):
    text, _ = page(kx.krige(COORDS[:1], MOISTURE[:1], GRID, MODEL))
    assert "could not be cross-validated" in text
    assert "There is no variogram" in text


def test_refusals_leave_no_file(tmp_path):
    result = kx.krige(COORDS, MOISTURE, GRID, MODEL)
    with pytest.raises(ValueError, match=r"must be \.html"):
        result.report(tmp_path / "data.csv")
    with pytest.raises(ValueError, match="2 names for 1 field"):
        result.report(tmp_path / "page.html", names=["a", "b"])
    with pytest.raises(ValueError, match="jit, vmap or grad"):
        jax.tree.map(np.asarray, result).report(tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


def test_summaries_are_short_and_survive_tracing(x64):
    result, scores = kx.krige(COORDS, MOISTURE, GRID, MODEL), kx.cross_validate(COORDS, MOISTURE, MODEL)
    assert f"{GRID.shape}, from {result.estimate.min():.6g} to" in repr(result)
    assert f">{scores.rmse:.6g}<" in scores._repr_html_()
    assert len(repr(result).splitlines()) < 12
    shown = []
    shapes = jax.eval_shape(lambda own: shown.append(repr(own)) or own, scores)
    assert "zscore" in shown[0]
    assert "zscore" in shapes._repr_html_()
