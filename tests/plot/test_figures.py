import os

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import case, survey

import krigax as kx
from krigax.fitting.result import Fit
from krigax.io.output.figures import save_figure
from krigax.plot.design import plot_design
from krigax.plot.groundwater import plot_groundwater
from krigax.plot.maps import plot_map, plot_overview
from krigax.plot.sweep import plot_sweep
from krigax.plot.validation import plot_validation
from krigax.variograms.estimate import variogram
from krigax.variograms.map import variogram_map

COORDS, VALUES = survey("maricopa_moisture", "moisture")
MODEL = kx.Nugget(0.5) + kx.Spherical(8, 180)


@pytest.fixture(autouse=True)
def render():
    """Draw whatever the test made: many faults show only then."""
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def result(width=1500, height=250, **attrs):
    x, y = np.linspace(0, width, 61), np.linspace(0, height, 26)
    wave = np.sin(6 * x / width)[None, :] + y[:, None] / height
    layers = {"estimate": 18 + 3 * wave, "variance": 1 + wave**2, "order": (wave > 1).astype(int)}
    return xr.Dataset({name: (("y", "x"), layer) for name, layer in layers.items()}, {"x": x, "y": y}, attrs)


def bar_of(ax):
    return ax.collections[0].colorbar


def test_a_map_puts_values_at_their_coordinates():
    dataset = result(value_name=r"cost $\frac$")
    ax = plot_map(dataset.transpose("x", "y"), contours=True, coords=COORDS, values=VALUES)
    mesh = ax.collections[0]
    np.testing.assert_array_equal(mesh.get_array(), dataset.estimate)
    assert mesh.get_coordinates()[0, 0].tolist() == [-12.5, -5]
    assert ax.get_aspect() == 1 and "cost" in bar_of(ax).ax.get_ylabel()
    assert ax.collections[-1].norm is mesh.norm


@pytest.mark.parametrize(("width", "height", "grid"), [(1500, 250, (3, 1)), (100, 120, (1, 3))])
def test_the_overview_suits_the_maps_shape(width, height, grid):
    dataset = result(width, height)
    axes = plot_overview(dataset, coords=COORDS, values=VALUES)
    assert axes[0].get_gridspec().get_geometry() == grid
    np.testing.assert_allclose(
        axes[1].collections[0].get_array(), 3.92 * np.sqrt(dataset.variance), rtol=1e-4
    )
    assert bar_of(axes[2]).get_ticks().tolist() == [0, 1, 2]


def test_an_exceedance_says_what_it_is_the_probability_of():
    dataset = result(value_name="Cd, Zn").rename(order="exceedance_0.8").assign_coords(field="Cd")
    assert bar_of(plot_map(dataset, "exceedance_0.8")).ax.get_ylabel() == "probability that Cd > 0.8"


@pytest.mark.parametrize("fill", [0.0, 7.0, np.nan])
@pytest.mark.parametrize("rows", [slice(None), slice(1)])
def test_flat_empty_and_thin_layers_are_drawn(fill, rows):
    dataset = result().isel(y=rows)[["estimate"]] * 0 + fill
    ax = plot_map(dataset, contours=True)
    assert len(ax.collections) == 1 and np.ptp(ax.get_ylim()) > 0


def test_a_line_has_a_band():
    dataset = result().isel(y=3, drop=True)
    ax = plot_overview(dataset, coords=COORDS[:, 0], values=VALUES)[0]
    top = (dataset.estimate + 1.96 * np.sqrt(dataset.variance)).max()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(float(top), rel=1e-4)


def test_slices_scattered_targets_and_longitudes():
    solid = xr.concat([result() + k for k in range(3)], "z").assign_coords(z=[0, 5, 10])
    np.testing.assert_array_equal(plot_map(solid, z=9).collections[0].get_array(), solid.estimate[2])
    places = {"x": ("point", [10, 11, 12]), "y": ("point", [59, 60, 61])}
    ax = plot_map(xr.Dataset({"estimate": ("point", [1, 2, 3])}, places, {"geographic": 1}))
    assert ax.get_aspect() == pytest.approx(2) and ax.get_xlabel() == "longitude"
    with pytest.raises(ValueError, match="one of estimate, variance"):
        plot_map(solid, "nugget")


def test_a_slice_marks_only_the_data_near_it_with_the_nearest_on_top():
    solid = xr.concat([result() + k for k in range(3)], "z").assign_coords(z=[0, 5, 10])
    heights = np.array([0, 5.1, 4.2, 6.5, 10])
    hole = np.column_stack([np.full((5, 2), 100), heights])
    assert plot_map(solid, coords=hole, values=heights).collections[-1].get_array().tolist() == [4.2, 5.1]
    assert len(plot_map(solid, "variance", coords=hole, z=0).collections[-1].get_offsets()) == 1
    assert not len(plot_map(solid, coords=hole[:1], values=heights[:1]).collections[-1].get_offsets())


def test_a_logarithmic_scale_leaves_no_zero_blank_and_has_contours_at_powers_of_ten():
    dataset = result().assign(median=lambda own: (10 ** (own.estimate - 20)).where(own.estimate > 16, 0))
    ax = plot_map(dataset, "median", contours=True, log_span=(0.05, 5000))
    mesh, lines = ax.collections
    assert not np.ma.is_masked(mesh.norm(mesh.get_array())) and bar_of(ax).extend == "both"
    assert lines.levels == pytest.approx([0.1, 1, 10, 100, 1000])
    assert plot_map(dataset.isel(y=3, drop=True), "median", log_span=(0.05, 5000)).get_yscale() == "log"


def test_the_groundwater_map():
    dataset = result(500, 500)
    north, east = np.gradient(-dataset.estimate.values, dataset.y.values, dataset.x.values)
    lines = [
        ("fixed head", [(0, 500), (500, 500)]),
        ("no flow", [(0, 500), (0, 0)]),
        ("no flow", [(0, 0), (500, 0)]),
    ]
    ax = plot_groundwater(dataset, boundaries=lines, flow=(east, north))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["fixed head", "no flow"]
    assert (ax.collections[-1].V < 0).all()
    with pytest.raises(ValueError, match="flow must be"):
        plot_groundwater(dataset, flow=(east.T, north.T))


def test_a_variogram_with_its_model():
    sample = variogram(COORDS, VALUES)
    ax = Fit(model=MODEL, loss=0, converged=True, method="given", sample=sample).plot()
    assert ax.lines[0].get_ydata()[[0, -1]] == pytest.approx([0.5, 8.5], abs=1e-3)
    assert len(ax.collections[0].get_offsets()) == (sample.pairs >= 30).sum() < len(sample.pairs)


def test_directions_clouds_and_the_variogram_map():
    model = kx.Spherical(8, 400, kx.Anisotropy(90, 0.5))
    north, east = variogram(COORDS, VALUES, azimuth=[0, 90]).plot(model=model).lines
    assert north.get_ydata()[20] == pytest.approx(east.get_ydata()[40], rel=1e-3)
    cloud = variogram(COORDS, VALUES, cloud=True)
    assert len(cloud.plot(model=MODEL).collections[0].get_offsets()) == len(cloud.gamma)
    assert variogram_map(COORDS, VALUES, 5).plot().collections[0].get_array().shape == (11, 11)


@pytest.mark.parametrize(
    "model",
    [
        kx.Coregionalization([(kx.Spherical(1, 20), [[4e-4, 0.06], [0.06, 25]])]),
        kx.Correlated(kx.Spherical(4e-4, 20), kx.Spherical(25, 20), 0.6),
    ],
)
def test_cross_variogram_panels(model):
    soil = case("auburn_soil")
    axes = variogram(soil[["x", "y"]], soil[["water", "clay"]], cross=True).plot(model=model)
    sills = [axes[place].lines[0].get_ydata()[-1] for place in ((0, 0), (1, 0), (1, 1))]
    assert sills == pytest.approx([4e-4, 0.06, 25])


def test_cross_validation():
    estimate = VALUES + np.random.default_rng(0).normal(size=75)
    estimate[0] = np.nan
    outliers = np.abs(VALUES - estimate) > 2
    axes = plot_validation(COORDS, VALUES, estimate, outliers=outliers, name="$^$")
    assert sum(bar.get_height() for bar in axes[0, 1].patches) == 74
    assert axes[1, 0].lines[0].get_xydata()[-1].tolist() == [np.nanmax(np.abs(VALUES - estimate)), 100]
    np.testing.assert_array_equal(axes[1, 1].collections[1].get_offsets(), COORDS[outliers])
    assert plot_validation(COORDS[:, 0], VALUES, VALUES * np.nan)[1, 1].get_ylabel() == "residual"


def test_the_sweep_rings_the_least_score():
    table = case("auburn_water_sweep")
    ax = plot_sweep(table["range"], [0, 1, 2], table.filter(like="ss_"))
    assert ax.collections[0].get_offsets().tolist() == [
        [table["range"][table.ss_linear.idxmin()], table.ss_linear.min()]
    ]
    assert ax.lines[1].get_label() == "linear drift"


@pytest.mark.parametrize("side", [3, 20])
def test_a_design(side):
    sites = survey("auburn_soil", "water")[0]
    targets = kx.Grid(x=np.linspace(0, 50, side), y=np.linspace(0, 100, side)).points()
    ax = plot_design(sites, sites[5::6], targets[::-1], targets[::-1, 0], existing=sites[:2])
    assert ax.get_legend_handles_labels()[1] == ["candidate", "existing", "chosen"]
    assert np.ravel(ax.collections[0].get_array())[0] == (50 if side == 3 else 0)
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), sites[5::6])


def test_a_failed_save_leaves_the_old_figure(tmp_path):
    ax, path = plt.subplots()[1], tmp_path / "map.PNG"
    save_figure(ax.figure, path)
    old = path.read_bytes()
    ax.set_title(r"$\frac$")
    with pytest.raises(ValueError, match="frac"):
        save_figure(ax.figure, path)
    ax.set_title("")
    assert old.startswith(b"\x89PNG") and path.read_bytes() == old and os.listdir(tmp_path) == ["map.PNG"]
    with pytest.raises(ValueError, match="ending must be"):
        save_figure(ax.figure, tmp_path / "map.doc")
