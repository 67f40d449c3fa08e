"""A saved site opens whole, and a bad file is refused without running anything."""

import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from conditioning.surveys import CASES, MODEL, TARGETS, X, Z, arguments, assert_same
from numpy.testing import assert_allclose

import krigax as kx
from krigax.conditioning import files
from krigax.fitting.automatic import fit

pytestmark = pytest.mark.filterwarnings("ignore::krigax.KrigaxWarning")


@pytest.mark.exhaustive("default on a sphere", "default in blocks", "gradients of patches")
@pytest.mark.slow_except("dense", "nearest", "patches", "default", "cokriging", "dense with gaps")
@pytest.mark.parametrize("name", CASES)
def test_a_loaded_site_gives_the_same_map(name, tmp_path, monkeypatch):
    data, model, options, at_targets = arguments(name)
    site = kx.condition(*data, model, **options)
    with monkeypatch.context() as patch:
        patch.setattr(fit, "_fit_alone", None)
        loaded = kx.load(site.save(tmp_path / "site.npz"))
    assert_same(loaded.predict(TARGETS, **at_targets), site.predict(TARGETS, **at_targets))
    assert (str(loaded.model), loaded.findings) == (str(site.model), site.findings)


def test_a_loaded_default_is_still_refitted_for_each_fold(tmp_path):
    loaded = kx.load(kx.condition(X[:60], Z[:60]).save(tmp_path / "site.npz"))
    assert_allclose(loaded.cross_validate(3).estimate, kx.cross_validate(X[:60], Z[:60], folds=3).estimate)


def test_names_and_classes_are_saved(tmp_path):
    soil = np.array(["clay", "sand", "loam"])[np.arange(60) % 3]
    site = kx.condition(
        pd.DataFrame(X[:60], columns=["x", "y"]), Z[:60], MODEL, covariates={"soil": soil, "x": X[:60, 0]}
    )
    asked = pd.DataFrame(TARGETS[:, ::-1], columns=["y", "x"]), {"x": TARGETS[:, 0], "soil": soil[1:13]}
    loaded = kx.load(site.save(tmp_path / "site.npz"))
    assert_same(*(one.predict(asked[0], target_covariates=asked[1]) for one in (loaded, site)))


def test_version_1_opens():
    site = kx.load(Path(__file__).with_name("site_version_1.npz"))
    expected = kx.krige(
        X[:20], Z[:20], TARGETS, MODEL, neighbors=kx.Search(8, radius=90), barriers=[[[50, 0], [50, 60]]]
    )
    assert_same(site.predict(TARGETS), expected)


@pytest.fixture
def saved(tmp_path):
    return kx.condition(X[:30], Z[:30], MODEL, neighbors=kx.Search(8)).save(tmp_path / "site.npz")


def rewritten(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return path


def test_a_cut_or_altered_file_is_refused_or_reads_the_same(saved, rng):
    whole, expected, refused = saved.read_bytes(), kx.load(saved).predict(TARGETS), 0
    cut = [whole[:length] for length in range(0, len(whole), 97)]
    flipped = [
        whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in rng.integers(len(whole), size=150)
    ]
    for content in cut + flipped:
        saved.write_bytes(content)
        try:
            loaded = kx.load(saved)
        except ValueError as error:
            assert "site.npz" in str(error)
            refused += 1
        else:  # a zip file has bytes that mean nothing, such as its dates
            assert_same(loaded.predict(TARGETS), expected)
    assert refused > len(cut) + 75


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, _: header.update(version=2), "version 2.*upgrade krigax"),
        (lambda header, _: header.update(format="other"), "not a saved krigax site"),
        (lambda header, _: header.pop("options"), "damaged"),
        (lambda header, _: header["variables"][0].update(type="os.system"), "damaged"),
        (lambda header, _: header["model"].update(type="eval"), "no model 'eval'"),
        (lambda _, arrays: arrays.pop("array_0"), "damaged"),
        (lambda _, arrays: arrays.update(array_1=np.zeros(3)), "one row a point"),
    ],
)
def test_a_bad_header_is_named(saved, change, message):
    with pytest.raises(ValueError, match=message):
        kx.load(rewritten(saved, change))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_pickle(saved, tmp_path):
    trap = Trap(tmp_path / "ran")
    rewritten(saved, lambda _, arrays: arrays.update(array_0=np.array([trap], object)))
    (tmp_path / "plain.npz").write_bytes(pickle.dumps(trap))
    for path in (saved, tmp_path / "plain.npz"):
        with pytest.raises(ValueError, match="damaged"):
            kx.load(path)
    assert not trap.path.exists()


def test_a_file_past_the_limit_is_refused(saved, monkeypatch):
    rewritten(saved, lambda _, arrays: arrays.update(padding=np.zeros(2**18)))
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        kx.load(saved)


def test_what_cannot_be_saved_leaves_the_older_file(saved, x64):
    class Own(kx.Spherical):
        pass

    before = saved.read_bytes()
    with pytest.raises(ValueError, match="not one of krigax's own models"):
        kx.condition(X[:30], Z[:30], Own(1, 50)).save(saved)
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda site: site.save(saved))(kx.load(saved))
    assert saved.read_bytes() == before
