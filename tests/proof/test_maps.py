import numpy as np
import pytest
from made_up import scene

from napari_mltl2p import Cube
from napari_mltl2p.proof.maps import FORMULAS, Components, band_map, continuum_removed


@pytest.mark.parametrize(
    ("name", "bands", "expected"),
    [
        ("Band ratio", [2, 0], 3),
        ("Normalised difference", [2, 0], 0.5),
        ("Band depth", [0, 1, 2], 2 / 3),
    ],
)
def test_a_formula_works_on_physical_values(name, bands, expected):
    stored = np.array([[[30, 20, 70], [0, 0, 0]]], "u2")  # 0.2, 0.1 and 0.6; then no-data
    cube = Cube(stored, [500, 600, 900], scale=0.01, offset=-0.1, nodata=0)
    np.testing.assert_allclose(band_map(cube, FORMULAS[name], bands), [[expected, np.nan]], 1e-5)


def test_what_has_no_map_is_explained():
    with pytest.raises(ValueError, match="between its two shoulders"):
        band_map(Cube(np.ones((2, 2, 3))), FORMULAS["Band depth"], [0, 2, 1])
    with pytest.raises(ValueError, match="larger region"):
        Components.fit(scene()[1][:3, :3])


def test_components_put_the_scene_first_and_give_the_noise_unit_size():
    clean = scene()[0]
    noisy = clean + np.random.default_rng(0).normal(size=clean.shape) * np.geomspace(0.01, 0.3, 12)
    noisy[..., 4], noisy[..., 5], noisy[..., 6], noisy[0, 0] = 7, np.nan, noisy[..., 7], np.nan
    components = Components.fit(noisy)
    first, later = (components.image(noisy, number)[1:].ravel() for number in (0, 4))
    assert abs(np.corrcoef(first, clean[1:, :, 0].ravel())[0, 1]) > 0.99
    assert later.std() == pytest.approx(1, abs=0.1) and components.late == 0


def test_a_continuum_is_the_upper_hull_of_the_good_bands_in_physical_units():
    known = {"scale": 0.1, "offset": -1, "good_bands": [1, 1, 0, 1, 1]}
    cube = Cube(np.ones((1, 1, 5)), [400, 500, 550, 700, 600], **known)
    removed = continuum_removed(cube, np.array([30.0, 25, 900, 20, 50]))  # 2, 1.5, –, 1, 4
    np.testing.assert_allclose(removed, [1, 0.5, np.nan, 1, 1])
    assert np.isnan(continuum_removed(cube, np.full(5, np.nan))).all()
