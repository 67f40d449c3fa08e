"""Figures and reports of a plume, whose values span orders of magnitude, and the levels that they map."""

import re
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr
from support import survey

import krigax as kx

COORDS, MOISTURE = survey("maricopa_moisture", "moisture")
GRID = kx.Grid.covering(COORDS, cell=25)
PLUME = np.exp(0.8 * (MOISTURE - MOISTURE.mean()))
MODEL = kx.Nugget(0.5) + kx.Spherical(7, 300)


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The text of a result's report, and the axes of its pictures."""
    drawn, save = [], Figure.savefig

    def keep(figure, *arguments, **keywords):
        drawn.append(figure.axes[0])
        save(figure, *arguments, **keywords | {"dpi": 20})

    def read(result, **keywords):
        source = result.report(tmp_path / "page.html", **keywords).read_text(encoding="utf-8")
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", source)).split()), drawn

    monkeypatch.setattr(Figure, "savefig", keep)
    return read


def shown(ax):
    return ax.collections[0].get_array()


def is_logarithmic(ax):
    return isinstance(ax.collections[0].norm, LogNorm)


def test_the_overview_of_a_plume_leads_with_the_median_and_the_chance():
    result = kx.krige(COORDS, PLUME, GRID, MODEL, lognormal=True)
    median, chance, upper = result.plot(exceedance=5)
    np.testing.assert_allclose(shown(median), np.exp(result.log_estimate))
    np.testing.assert_allclose(shown(chance), result.exceedance(5))
    np.testing.assert_allclose(shown(upper), result.interval()[1])
    assert is_logarithmic(median) and upper.collections[0].get_clim() == median.collections[0].get_clim()
    assert median.collections[1].levels.tolist() == [5]
    assert "use it for totals" in " ".join(median.figure.get_supxlabel().split())
    np.testing.assert_allclose(shown(result.plot("estimate")), result.estimate)
    median.figure.canvas.draw()


@pytest.mark.parametrize(
    ("values", "model", "lognormal"),
    [
        (MOISTURE, kx.Spherical(1, 300), True),
        (PLUME, MODEL, False),
        (PLUME, kx.Nugget(0.005) + kx.Spherical(0.07, 300), True),
    ],
    ids=["a narrow span", "a normal forecast", "a mean close to the median"],
)
def test_other_data_lead_with_the_estimate(values, model, lognormal):
    result = kx.krige(COORDS, values, GRID, model, lognormal=lognormal)
    first = result.plot()[0]
    np.testing.assert_allclose(shown(first), result.estimate)
    assert not is_logarithmic(first)
    np.testing.assert_allclose(shown(result.plot("median")), result.quantile(0.5))


def test_each_level_gets_a_panel():
    result = kx.krige(COORDS, MOISTURE, GRID, MODEL)
    for ax, level in zip(result.plot(exceedance=[17, 21, 17])[2:], [17, 21], strict=True):
        np.testing.assert_allclose(shown(ax), result.exceedance(level))
    with pytest.raises(ValueError, match="exceedance must be a finite level"):
        result.plot(exceedance=np.nan)


def test_the_report_of_a_plume_leads_with_the_median_and_maps_each_level(page):
    result = kx.krige(COORDS, PLUME, GRID, MODEL, lognormal=True)
    text, axes = page(result, exceedance=[5, 0.25])
    # A contour lies where its layer has that value.
    for ax, layer, level in [
        (axes[0], np.log(result.quantile(0.5)), 5),
        (axes[1], result.exceedance(0.25), 50),
        (axes[2], result.exceedance(5), 50),
    ]:
        (line,) = (line.get_xydata() for line in ax.lines if line.get_gid() == f"contour-{level}")
        found = RegularGridInterpolator(GRID.axes[::-1], layer, bounds_error=False)(line[:, ::-1])
        assert np.nanmedian(np.abs(found - (0.5 if level == 50 else np.log(5)))) < 1e-3
    np.testing.assert_allclose(shown(axes[3]), result.interval()[1])
    np.testing.assert_allclose(shown(axes[4]), result.estimate)
    assert is_logarithmic(axes[3]) and "with medians from" in text and "use it for totals" in text
    assert "above 0.25." in text and "a tenth of the data" not in text

    # The mean area and total are known from the forecast at each node, and the medians lie near them.
    area, total = (
        [float(cell.replace(",", "")) for cell in row.split()]
        for row in re.findall(r"above 5 ([\d,]+ [\d,]+ [\d,]+) ", text)
    )
    centre, deviation = result.log_estimate, np.sqrt(result.log_variance) + 1e-9
    mean_total = 625 * (result.estimate * ndtr((centre + deviation**2 - np.log(5)) / deviation)).sum()
    assert (
        area[0] == pytest.approx(625 * result.exceedance(5).sum(), rel=0.05) and area[1] < area[0] < area[2]
    )
    assert total[1] < total[0] < mean_total < total[2] < 5 * mean_total


@pytest.mark.slow
def test_a_table_of_points_has_the_median_and_the_chance(page):
    result = kx.krige(COORDS, PLUME, [[410, 110], [810, 140]], MODEL, lognormal=True)
    text, _ = page(result, exceedance=1)
    row = re.search(r"median 95 % from to mean chance above 1 410, 110 (.*?) %", text)[1]
    figures = result.quantile(0.5), *result.interval(), result.estimate
    *values, chance = (float(cell.replace(",", "")) for cell in row.split())
    assert values == pytest.approx([figure[0] for figure in figures], rel=0.01)
    assert chance == round(100 * result.exceedance(1)[0])


@pytest.mark.exhaustive
def test_the_defaults_variogram_and_its_curve_are_on_one_scale(page):
    result = kx.krige(COORDS, PLUME, GRID)
    ax = next(ax for ax in page(result)[1] if ax.get_ylabel() == "semivariance")
    distance, gamma = np.asarray(ax.collections[1].get_offsets()).T
    assert 0.6 < np.median(gamma / np.interp(distance, *ax.lines[0].get_data())) < 1.6
    assert is_logarithmic(result.plot()[0])


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")
def test_non_detects_are_counted_and_never_drawn_as_measurements(page):
    values, below = np.maximum(PLUME, 0.2), PLUME < 0.2
    # A non-detect at the heart of the plume is a datum to check.
    values[PLUME.argmax()], below[PLUME.argmax()] = 1e-4, True
    result = kx.krige(COORDS, values, GRID, MODEL, lognormal=True, censored=below)
    text, axes = page(result)
    assert f"75 measurements, including {below.sum()} non-detects" in text and "1 at <0.0001" in text
    scatter = next(ax for ax in axes if ax.get_xlabel().startswith("observed"))
    scores = kx.cross_validate(COORDS, values, MODEL, lognormal=True, censored=below)
    (checked, _), (_, errors) = scores.plot()
    np.testing.assert_allclose(errors.collections[0].get_array(), scores.residual)
    for ax, places in [(result.plot()[0], COORDS), (axes[1], COORDS), (scatter, None), (checked, None)]:
        (limits,), labels = ax.get_legend_handles_labels()
        (dots,) = (own for own in ax.collections if isinstance(own, PathCollection) and own is not limits)
        assert labels == ["non-detect"] and len(dots.get_offsets()) == (~below).sum()
        if places is not None:
            np.testing.assert_array_equal(limits.get_offsets(), places[below])
