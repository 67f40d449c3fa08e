"""Ranking sites, against kriging again without each."""

import numpy as np
import pytest
from support import survey

import krigax as kx

COORDS, HEADS = survey("basin_wells", "head")
TARGETS = kx.Grid(np.linspace(10, 490, 6), np.linspace(10, 490, 6)).points()
MODEL = kx.Nugget(0.05) + kx.Exponential(25, scale=200)


def brute_force(coords, values, covariance, drift, criterion, kept=()):
    """Drop the least missed site again and again, solving the textbook system for each that might go."""

    def krige(rows):
        sites, terms = coords[rows], drift(coords[rows])
        if np.linalg.matrix_rank(terms) < terms.shape[1]:
            return None
        within, across = (covariance(np.linalg.norm(sites[:, None] - to, axis=2)) for to in (sites, TARGETS))
        system = np.block([[within, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
        solved = np.linalg.solve(system, right := np.vstack([across, drift(TARGETS).T]))
        return values[rows] @ solved[: len(rows)], np.sqrt(covariance(0) - (solved * right).sum(axis=0))

    def losses(rows):
        if not rows or (found := krige(rows)) is None:
            return dict.fromkeys(("mean", "max", "change"), np.inf)
        return {
            "mean": found[1].mean(),
            "max": found[1].max(),
            "change": np.sqrt(np.mean((found[0] - whole) ** 2)),
        }

    left, order = list(range(len(coords))), []
    whole = krige(left)[0]
    curve, alone = [losses(left)], [losses([row for row in left if row != gone])[criterion] for gone in left]
    while True:
        trials = {gone: losses([row for row in left if row != gone]) for gone in left if gone not in kept}
        gone = min(trials, key=lambda row: trials[row][criterion], default=None)
        if gone is None or np.isinf(trials[gone][criterion]):
            return order, curve, alone
        left.remove(gone)
        order.append(gone)
        curve.append(trials[gone])


def exponential(h):
    return 0.05 * (h == 0) + 25 * np.exp(-h / 200)


def plane(points):
    return np.column_stack([np.ones(len(points)), points / 500])


@pytest.mark.parametrize(
    ("criterion", "keep"), [("mean", []), ("max", []), ("change", []), ("mean", [0, 3, 4, 7])]
)
def test_the_order_and_the_curves_are_those_of_brute_force(criterion, keep):
    ranking = kx.rank_sites(COORDS, HEADS, TARGETS, MODEL, drift=1, criterion=criterion, keep=keep)
    order, curve, alone = brute_force(COORDS, HEADS, exponential, plane, criterion, keep)
    assert ranking.order.tolist() == order and ranking.kept[-1] == max(3, len(keep))
    for name, found in {"mean": ranking.mean_se, "max": ranking.max_se, "change": ranking.change}.items():
        np.testing.assert_allclose(found, [losses[name] for losses in curve], rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(ranking.alone, alone, rtol=1e-8)


def test_of_twin_wells_one_goes_first_and_a_well_that_the_drift_needs_never_goes():
    coords = np.column_stack([np.linspace(0, 500, 12), np.full(12, 100.0)])
    coords[5], coords[11] = coords[4] + [1e-5, 0], [250, 400]
    ranking = kx.rank_sites(coords, None, TARGETS, kx.Nugget(0) + kx.Exponential(25, scale=200), drift=1)
    assert ranking.order[0] in (4, 5) and ranking.order[1] not in (4, 5)
    assert 11 not in ranking.order and ranking.alone[11] == np.inf and np.isnan(ranking.change).all()
    rest = np.delete(coords, ranking.order[0], axis=0)
    curve = brute_force(rest, np.zeros(11), lambda h: 25 * np.exp(-h / 200), plane, "mean")[1]
    np.testing.assert_allclose(ranking.mean_se[1:], [losses["mean"] for losses in curve], rtol=1e-8)


def test_gaps_and_repeats_keep_their_rows_in_the_table_and_the_figure():
    coords, heads = np.vstack([[[1, 1]], COORDS, COORDS[:1]]), np.r_[np.nan, HEADS, HEADS[0]]
    with pytest.warns(kx.KrigaxWarning):
        ranking = kx.rank_sites(coords, heads, TARGETS, MODEL, drift=1)
    plain = kx.rank_sites(COORDS, HEADS, TARGETS, MODEL, drift=1)
    np.testing.assert_array_equal(ranking.order, plain.order + 1)
    assert np.isnan(ranking.alone[0]) and ranking.alone[1] == ranking.alone[-1]
    table = ranking.to_frame()
    np.testing.assert_array_equal(table[["x", "y"]], coords[table["index"]])
    assert len(table) == 12 and table.kept[0] == 11 and table.mean_se[0] == ranking.mean_se[1]
    curve, places = ranking.plot()
    np.testing.assert_array_equal(curve.lines[0].get_xydata().T, [ranking.kept, ranking.mean_se])
    assert places.texts[0].get_position() == tuple(coords[ranking.order[0]])


@pytest.mark.slow
def test_a_river_and_a_pumping_well_count_as_in_kriging():
    river, pump = kx.FixedHead([[0, 500], [500, 500]], [45, 5], spacing=100), kx.Well(240, 260, 500)
    options = {"boundaries": [river], "wells": [pump]}
    ranking = kx.rank_sites(COORDS, HEADS, TARGETS, MODEL, **options)
    left = np.setdiff1d(np.arange(12), ranking.order[:2])
    whole, part = (
        kx.krige(COORDS[rows], HEADS[rows], TARGETS, MODEL, **options) for rows in (slice(None), left)
    )
    assert ranking.mean_se[2] == pytest.approx(np.sqrt(part.variance).mean(), rel=1e-8)
    assert ranking.change[2] == pytest.approx(
        np.sqrt(np.mean((part.estimate - whole.estimate) ** 2)), rel=1e-7
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"values": None, "criterion": "change"}, "with no values"),
        ({"neighbors": 8}, "takes no neighbors="),
        ({"keep": [12]}, "rows from 0 to 11"),
        ({"values": np.c_[HEADS, HEADS]}, "one field"),
        ({"barriers": [[[250, 0], [250, 400]]]}, "hides some"),
        ({"targets": kx.Grid(np.arange(2000), np.arange(1000))}, "use a larger cell"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(ValueError, match=words):
        kx.rank_sites(
            **{"coords": COORDS, "values": HEADS, "targets": TARGETS, "model": MODEL, "drift": 1} | changes
        )
