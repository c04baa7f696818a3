import numpy as np
import pytest

from napari_mltl2p.lab import CASES, Noise, indian_pines, mpsnr, simulate

PARTS = ("poisson", "gaussian", "stripes", "impulses", "dead_lines")
EVERYTHING = CASES["case4"].changed({"photons": 100, "impulses": 0.02})


@pytest.fixture(scope="module")
def sample():
    return indian_pines()


@pytest.fixture
def clean():
    return np.random.default_rng(0).uniform(0.1, 0.9, (30, 40, 16)).astype(np.float32)


def only(kind, **values):
    return Noise().changed({f"{kind}.{k}": v for k, v in ({"share": 0.1} | values).items()})


def test_sample_is_a_unit_cube_with_wavelengths_and_credit(sample):
    assert sample.clean.shape == sample.striped.shape == (128, 128, 128)
    assert (sample.clean.min(axis=(0, 1)) == 0).all() and (sample.clean.max(axis=(0, 1)) == 1).all()
    assert sample.wavelengths.shape == (128,) and 399 < sample.wavelengths[0] < 401
    assert "10.4231/R7RX991C" in sample.credit


@pytest.mark.parametrize(("case", "published"), [("case1", 19.63), ("case2", 18.52)])
def test_cases_give_the_papers_noisy_figures(sample, case, published):
    noisy = simulate(sample.clean, case).noisy
    assert mpsnr(noisy, sample.clean) == pytest.approx(published, abs=0.01)


def test_cases_hit_the_papers_bands():
    clean = np.full((4, 128, 128), 0.5)
    stripes = simulate(clean, "case1").stripes[0]
    assert np.flatnonzero(stripes.any(axis=0)).tolist() == [*range(44, 60), *range(104, 120)]
    assert np.count_nonzero(stripes[:, 44]) == 13
    np.testing.assert_allclose(np.abs(stripes[stripes != 0]), 0.2)
    added = simulate(clean, "case4")
    striped, dead = (np.flatnonzero(p.any(axis=(0, 1))) for p in (added.stripes, added.dead_lines))
    assert (len(striped), len(dead)) == (32, 16) and striped.max() < 64 <= dead.min()
    assert 0.1 <= added.sigma.min() < 0.11 and 0.19 < added.sigma.max() <= 0.2


@pytest.mark.parametrize("bands", [1, 3, 31, 425])
@pytest.mark.parametrize("case", CASES)
def test_cases_fit_any_number_of_bands(case, bands):
    added = simulate(np.full((5, 7, bands), 0.5), case)
    assert added.stripes.any() or added.dead_lines.any()


def test_parts_add_up_and_the_input_is_untouched(clean):
    before = clean.copy()
    added = simulate(clean, EVERYTHING)
    assert all(getattr(added, part).any() for part in PARTS)
    total = clean + sum(getattr(added, part) for part in PARTS)
    np.testing.assert_allclose(added.noisy, total, atol=1e-6)
    np.testing.assert_array_equal(clean, before)


@pytest.mark.parametrize("camera", ["pushbroom", "scanner"])
def test_a_cameras_parts_add_up(clean, camera):
    added = simulate(clean, CASES[camera].changed({"saturation": 0.9, "patched_bands": 9}))
    total = clean + added.processing + sum(getattr(added, part) for part in PARTS)
    np.testing.assert_allclose(added.noisy, total, atol=1e-6)
    assert added.noisy.max() == pytest.approx(0.9)
    np.testing.assert_allclose(added.noisy[..., 4], added.noisy[..., 3:6:2].mean(2), atol=1e-6)


def test_a_detectors_faults_have_their_shape():
    flat = np.full((40, 50, 12), 0.3)

    def added(**changes):
        noise = Noise().changed({k.replace("__", "."): v for k, v in changes.items()})
        return simulate(flat, noise).noisy - flat

    dust = added(slit_dust__size=0.1)
    assert np.ptp(dust, axis=(0, 2)).max() == 0 and np.sum(dust[0, :, 0] < 0) == 5
    banding = added(banding__size=0.1)
    assert np.array_equal(banding[:10], banding[30:]) and banding[:10, 0].std(1).min() > 0.03
    assert np.sum(np.all(added(blind_columns=0.1) == -0.3, axis=(0, 2))) == 5
    widths = np.count_nonzero(added(cosmic_rays=0.1), axis=2)
    assert widths.max() == 4 and np.mean(widths > 0) == pytest.approx(0.1, abs=0.02)
    for axis, name in ((2, "band_blur"), (0, "pixel_blur")):
        noise = np.moveaxis(added(sigma=0.1, **{name: 1}), axis, 0)
        assert noise.std() == pytest.approx(0.1, rel=0.01)
        assert np.mean(noise[1:] * noise[:-1]) > 0.7 * noise.var()


def test_seed_decides_and_kinds_are_independent(clean):
    first, again, other = (simulate(clean, EVERYTHING, rng=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.noisy, again.noisy)
    assert not np.array_equal(first.stripes, other.stripes)
    quieter = simulate(clean, EVERYTHING.changed({"photons": None, "sigma": 0}), rng=1)
    np.testing.assert_array_equal(first.stripes, quieter.stripes)


def test_sizes_follow_the_units(sample):
    clean = sample.clean[..., :8]
    counts = clean * np.arange(1000, 9000, 1000) + 500
    expected = mpsnr(simulate(clean).noisy, clean)
    assert mpsnr(simulate(counts).noisy, counts) == pytest.approx(expected, abs=1e-3)


def test_poisson_variance_and_impulse_share():
    clean = np.full((100, 100, 4), 0.5)
    assert simulate(clean, Noise(photons=50)).poisson.var() == pytest.approx(0.5 / 50, rel=0.03)
    noisy = simulate(clean, Noise(impulses=0.1)).noisy
    assert [(noisy == 0).mean(), (noisy == 1).mean()] == pytest.approx([0.05, 0.05], abs=0.005)


def test_stripe_directions(clean):
    rows = simulate(clean, only("stripes", angle=90)).stripes
    assert rows.any() and (rows == rows[:, :1]).all()
    # Anticlockwise from vertical, a stripe runs from the top left to the bottom right.
    slanted = simulate(clean, only("stripes", angle=45)).stripes
    assert slanted.any() and (slanted[1:, 1:] == slanted[:-1, :-1]).all()


def test_gain_and_partial_stripes(clean):
    ratio = simulate(clean, only("stripes", gain=True)).noisy / clean
    assert np.unique(ratio.round(4)) == pytest.approx([0.8, 1, 1.2])
    covered = np.count_nonzero(simulate(clean, only("stripes", length=0.5)).stripes, axis=0)
    assert set(np.unique(covered)) == {0, 15}


def test_dead_line_options(clean):
    noise = only("dead_lines", value=1, width=2, through_bands=True).changed({"sigma": 0.1})
    dead = (simulate(clean, noise).noisy == 1).all(axis=0)
    assert dead[:, 0].sum() == 4 and (dead == dead[:, :1]).all()
    assert (dead[::2] == dead[1::2]).all()


def test_no_data_passes_through(clean):
    clean[0, 0], clean[1, 1], clean[..., 3] = np.inf, -9999, np.nan
    noisy = simulate(clean, EVERYTHING, nodata=-9999).noisy
    missing = ~np.isfinite(clean) | (clean == -9999)
    np.testing.assert_array_equal(noisy[missing], clean[missing])
    assert np.abs(noisy[~missing]).max() < 3


def test_bad_input_is_named(clean):
    with pytest.raises(ValueError, match="choose from case1"):
        simulate(clean, "case9")
    with pytest.raises(ValueError, match=r"shape \(30, 40\)"):
        simulate(clean[..., 0])
    with pytest.raises(ValueError, match="seed is -1"):
        simulate(clean, rng=-1)
    with pytest.raises(ValueError, match="at most bands_to"):
        only("stripes", bands_from=0.8, bands_to=0.2)
