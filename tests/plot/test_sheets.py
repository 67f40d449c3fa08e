"""The figure for a client. Results are put together by hand, so that nothing is kriged."""

import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

import krigax as kx
from krigax.plot.sheet.content import Surface
from krigax.plot.sheet.levels import round_levels, value_texts
from krigax.plot.sheet.surface import refined
from krigax.problem.frames import Frame
from krigax.results.outlines import rings_of
from krigax.results.provenance import Provenance

GRID = kx.Grid(np.linspace(0, 600, 31), np.linspace(0, 400, 21))
OUTLINE = [[10, 10], [590, 30], [570, 390], [30, 370]]
FAULT = np.array([[290.0, -10], [320, 410]])


def slope(points):
    return 100 + points[:, 0] / 100


def result_of(field, coords, grid=GRID, geographic=False, **known):
    estimate = field(grid.points()).reshape(grid.shape)
    about = Provenance(None, grid, coords, field(coords).round(2), (), "", geographic, "head (m)")
    status = np.zeros(grid.shape, np.uint8)
    return kx.KrigingResult(
        estimate=estimate, variance=0 * estimate + 0.01, status=status, _provenance=replace(about, **known)
    )


def words_of(figure):
    legend = figure.axes[1].get_legend().get_texts()
    texts = [*figure.axes[0].texts, *figure.axes[1].texts, *legend]
    return [" ".join(text.get_text().split()) for text in texts]


def vertices_of(figure, name):
    (line,) = (line for line in figure.axes[0].lines if name in (line.get_gid(), line.get_label()))
    return line.get_xydata()[~np.isnan(line.get_xdata())]


@pytest.fixture
def wells(rng):
    """Forty wells in the west, half of them in a tight cluster."""
    return np.vstack([rng.uniform([20, 20], [380, 380], (20, 2)), rng.normal(200, 25, (20, 2))])


def test_a_map_has_all_its_parts_and_no_label_overlaps_another(wells):
    lines, names = (
        (("fixed head", np.array([[0.0, 0], [0, 400]])), ("barrier", FAULT)),
        np.arange(40).astype(str),
    )
    censoring = -1.0 * (np.arange(40) == 3)[:, None]
    result = result_of(
        slope,
        wells,
        lines=lines,
        line_names=("brook",),
        censoring=censoring,
        wells=np.array([[100.0, 50, 9]]),
        well_names=("PW",),
    )
    figure = result.figure(
        site_names=np.char.add("MW-", names),
        standard=102.25,
        outline=OUTLINE,
        distance_unit="m",
        variable="flow",
    )
    words, (frame, page) = words_of(figure), figure.axes
    posted = [f"{'<' * (row == 3)}{value:.2f}" for row, value in enumerate(slope(wells))]
    left_out = [f"MW-{row} {posted[row]}" for row in range(40) if not {f"MW-{row}", posted[row]} <= {*words}]
    assert len(left_out) <= 2 and all(any(label in line for line in words) for label in left_out)
    assert {"Head", "Head (m)", "N", "102.25", "104"} <= {*words}
    legend = (
        "Brook (fixed head)",
        "Fault or barrier",
        "Pumping well, with its rate Q",
        "PW, Q = 9",
        "Site outline",
        "Standard, 102.25 m",
    )
    assert {*legend, "Not detected (< limit)", "Direction of flow"} <= {*words}
    np.testing.assert_array_equal(vertices_of(figure, "Not detected (< limit)"), wells[3:4])
    assert len(vertices_of(figure, "Measurement above 102.25\xa0m")) == np.sum(
        np.delete(slope(wells), 3).round(2) > 102.25
    )
    np.testing.assert_allclose(vertices_of(figure, "contour-102.25")[:, 0], 225)
    assert vertices_of(figure, "contour-105.5-faded")[:, 0] == pytest.approx(550)
    arrows = [np.subtract(text.xy, text.xyann) for text in frame.texts if not text.get_text()]
    assert arrows and all(east < 0 and abs(north) < 1e-6 for east, north in arrows)

    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer).padded(-1.5) for text in frame.texts if text.get_text()]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert not any(box.contains(*site) for box in boxes for site in frame.transData.transform(wells))
    # The bar and the stated ratio are true to the frame.
    metres_in_point = np.ptp(frame.get_xlim()) / (frame.bbox.width * 72 / figure.dpi)
    bar = sum(patch.get_width() for patch in page.patches if str(patch.get_gid()).startswith("scale-bar"))
    assert bar * metres_in_point == pytest.approx(float(words[words.index("m") - 1]))
    assert f"1:{metres_in_point * 72 / 0.0254:,.0f} when printed at full size" in words
    assert np.ptp(frame.get_ylim()) / np.ptp(frame.get_xlim()) == pytest.approx(
        frame.bbox.height / frame.bbox.width
    )


def test_files_are_vectors_on_their_page_and_keep_text_as_text(wells, tmp_path):
    result, title = result_of(slope, wells[:5]), r"Cost $\bad$ <b>& é"
    result.figure(tmp_path / "map.svg", title=title, page="A3 portrait")
    root = ElementTree.parse(tmp_path / "map.svg").getroot()
    assert [round(float(root.get(side)[:-2]) * 25.4 / 72) for side in ("width", "height")] == [297, 420]
    assert title in root.itertext() and not root.findall(".//{*}image")
    result.figure(tmp_path / "map.pdf", page="letter")
    content = (tmp_path / "map.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 792 612 \]", content) and b"/Subtype /Image" not in content


def test_a_plume_gets_a_logarithmic_scale_unless_told_otherwise(wells):
    plume = result_of(lambda points: 10 ** (4 - points[:, 0] / 80), wells)
    figure = plume.figure(quantity="TCE", unit="µg/L", fade=False)
    assert {"TCE (µg/L), log scale", "1", "10", "1000"} <= {*words_of(figure)}
    np.testing.assert_allclose(vertices_of(figure, "contour-10")[:, 0], 240)
    assert "Head (m)" in words_of(plume.figure(scale="linear", contours=[-1, 50]))


def test_in_3d_a_level_and_a_section_post_only_the_data_near_them():
    holes, depths = np.array([[100, 200], [300, 210], [303, 230], [500, 20]]), np.arange(-20, 1, 5)
    coords = np.column_stack([np.repeat(holes, 5, axis=0), np.tile(depths, 4)])
    grid = kx.Grid(*GRID.axes, depths)
    result = result_of(lambda points: points[:, 0] - points[:, 2], coords, grid, lines=(("barrier", FAULT),))
    level = result.figure(z=-6, contours=[205])
    assert {"105", "305", "308", "505"} <= {*words_of(level)} and not {"100", "110"} & {
        text.get_text() for text in level.axes[0].texts
    }
    section = result.figure(
        section=[[50, 200], [600, 200]], site_names=np.repeat(list("PQRS"), 5), contours=[205], fade=False
    )
    assert sorted(map(tuple, vertices_of(section, "Measurement"))) == [
        (run, z) for run in (50, 250) for z in depths
    ]
    run, height = vertices_of(section, "contour-205").T
    np.testing.assert_allclose(run + 50 - height, 205)
    assert {"P", "Q", "A", "A′"} <= {*words_of(section)} and not {"R", "S"} & {*words_of(section)}
    assert [line.get_xdata()[0] for line in section.axes[0].lines if line.get_lw() > 2] == [
        pytest.approx(255)
    ]
    with pytest.raises(ValueError, match="misses the map"):
        result.figure(section=[[0, 900], [600, 900]])
    with pytest.raises(ValueError, match="outside the grid"):
        result.figure(z=40)


def test_a_map_in_time_posts_only_the_visits_near_its_time():
    coords, visits = np.array([[100.0, 100]] * 3 + [[400, 300]] * 2), np.array([0.0, 9, 21, 0, 10])
    frame = Frame(times=np.array([10.0, 20]), time_kind="numbers")
    result = result_of(slope, coords, times=visits, values=visits + 0.25, frame=frame)
    cube = np.stack([result.estimate, result.estimate + 1], axis=-1)
    result = replace(result, estimate=cube, variance=0 * cube, status=np.zeros(cube.shape, np.uint8))
    for time, posted, east in ((10, {"9.25", "10.25"}, 300), (None, {"21.25"}, 200)):
        figure = result.figure(time=time, contours=[103], fade=False)
        assert {text for text in words_of(figure) if text.endswith(".25")} == posted
        np.testing.assert_allclose(vertices_of(figure, "contour-103")[:, 0], east)
    with pytest.raises(ValueError, match="one of the result's times"):
        result.figure(time=15)


def test_over_the_date_line_the_data_stay_on_the_map_and_the_bar_is_in_km():
    grid, coords = (
        kx.Grid(np.linspace(178, 182, 9), np.linspace(59, 61, 5)),
        np.array([[179, 60], [-179, 60.5]]),
    )
    figure = result_of(lambda points: points[:, 1], coords, grid, geographic=True).figure()
    assert sorted(vertices_of(figure, "Measurement")[:, 0]) == [179, 181]
    frame, words = figure.axes[0], words_of(figure)
    bar = 4 * next(patch.get_width() for patch in figure.axes[1].patches if patch.get_gid()) * figure.dpi / 72
    degrees = bar * np.ptp(frame.get_xlim()) / frame.bbox.width
    assert degrees * 111.195 / 2 == pytest.approx(float(words[words.index("km") - 1]), rel=1e-4)


@pytest.mark.parametrize("fill", [7.0, np.nan])
def test_a_flat_or_blank_map_of_too_many_sites_is_drawn_and_says_so(rng, fill):
    result = result_of(slope, rng.uniform(0, 400, (2000, 2)))
    figure = replace(result, estimate=np.full(GRID.shape, fill)).figure()
    assert "The 2,000 sites are too many to label on this page." in words_of(figure)


def test_the_surface_steps_at_a_fault_and_reaches_the_outline():
    def stepped(points):
        return slope(points) + 5 * (points[:, 0] > np.interp(points[:, 1], FAULT[:, 1], FAULT[:, 0]))

    rings, nodes = rings_of(OUTLINE, None), GRID.points()

    values = np.where(Path(rings[0]).contains_points(nodes), stepped(nodes), np.nan).reshape(GRID.shape)
    fine = refined(Surface(*GRID.axes, values), [FAULT], rings)
    points = fine.nodes.reshape(-1, 2)
    within = Path(rings[0]).contains_points(points)
    within &= np.abs(points[:, 0] - np.interp(points[:, 1], FAULT[:, 1], FAULT[:, 0])) > 1e-3
    expected = np.clip(stepped(points), np.nanmin(values), np.nanmax(values))
    np.testing.assert_allclose(fine.values.ravel()[within], expected[within], atol=1e-3)


def test_numbers_are_round_and_keep_the_digits_that_were_given():
    assert round_levels(2003.41, 2003.78, 8, False).tolist() == [
        2003.45,
        2003.5,
        2003.55,
        2003.6,
        2003.65,
        2003.7,
        2003.75,
    ]
    assert round_levels(0.5, 60, 6, True).tolist() == [1, 3, 10, 30]
    assert value_texts(np.array([101.2, 99.25]), False) == ["101.20", "99.25"]
    assert value_texts(np.array([0.005, 12000, 3.14159]), True) == ["0.005", "12,000", "3.142"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"page": "A9"}, "not a page size"),
        ({"site_names": ["a"]}, "each of the 40 rows"),
        ({"z": 0}, "for a 3-D grid"),
        ({"contours": 0}, "count from 1"),
        ({"variable": "exceedance"}, "needs a standard="),
        ({"variable": "depth"}, "variable must be one of"),
        ({"scale": "log", "standard": 0}, "must be positive"),
        ({"fade": -1}, "positive distance"),
        ({"outline": [[0, 0], [1, 1]]}, "three or more vertices"),
        ({"title": "long " * 200}, "no room for the map"),
    ],
)
def test_refusals_leave_no_file(wells, tmp_path, options, words):
    with pytest.raises(ValueError, match=words):
        result_of(slope, wells).figure(tmp_path / "map.pdf", **options)
    assert not list(tmp_path.iterdir())
