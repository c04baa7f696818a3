"""Each fault of an instrument has its shape, and `random` draws them reproducibly."""

import numpy as np
import pytest

from napari_mltl2p.lab import FAULTS, Noise, simulate

CLEAN = np.random.default_rng(0).uniform(0.1, 0.9, (40, 60, 16))
FLAT = np.full(CLEAN.shape, 0.3)
PARTS = ("poisson", "gaussian", "stripes", "impulses", "dead_lines", "processing")
DESTRUCTIVE = ("stuck", "dropout", "noisy", "slipped", "blots")
SWITCHES = {
    "bad_lines": "share",
    "dead_lines": "share",
    "blots": "share",
    "shared_stripes": "size",
    "seams": "size",
    "slit_dust": "size",
    "flat_field": "bend",
    "interference": "size",
    "jitter": "size",
}


def added(group, clean=CLEAN, noise=0.0, **values):
    changes = {f"{group}.{name}": value for name, value in values.items()}
    return simulate(clean, Noise(sigma=noise).changed(changes))


def test_stuck_lines_keep_their_read_out_noise():
    stuck = added("bad_lines", noise=0.02, share=0.1, level=0.7)
    assert stuck.destroyed.all(axis=(0, 2)).sum() == 6
    values = stuck.noisy[stuck.destroyed]
    assert (values.mean(), values.std()) == pytest.approx((0.7, 0.02), abs=0.002)


def test_lines_drop_out_for_one_stretch_in_all_bands():
    lost = added("dead_lines", noise=0.02, share=0.1, length=0.5, through_bands=True)
    np.testing.assert_array_equal(lost.noisy == 0, lost.destroyed)
    assert (lost.destroyed == lost.destroyed[..., :1]).all()
    assert set(lost.destroyed.sum(axis=0).flat) == {0, 20}


def test_noisy_lines_keep_the_scene():
    noisy = added("bad_lines", share=0.1, level=None, sigma=0.05)
    assert (noisy.noisy - CLEAN)[noisy.destroyed].std() == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(("angle", "axis"), [(0, 0), (90, 1)])
def test_lines_slip_along_themselves(angle, axis):
    slipped = added("bad_lines", share=0.1, level=None, slip=3, angle=angle)
    expected = np.where(slipped.destroyed, np.roll(CLEAN, 3, axis), CLEAN)
    assert slipped.destroyed.mean() == pytest.approx(0.1)
    np.testing.assert_allclose(slipped.noisy[3:, 3:], expected[3:, 3:], atol=1e-6)


def test_shared_stripes_cover_a_part_or_fade():
    part = added("shared_stripes", size=0.1, length=0.25).stripes
    assert (part == part[..., :1]).all() and set(np.count_nonzero(part, axis=0).flat) == {0, 10}
    lines = added("shared_stripes", size=0.1, share=1, fade=0.3).stripes[..., 0]
    drift = lines / added("shared_stripes", size=0.1, share=1).stripes[..., 0]
    assert drift.std() == pytest.approx(0.3, rel=0.05) and np.diff(drift, axis=0).std() < 0.05


def test_seams_part_equal_blocks():
    seams = added("seams", size=0.1, blocks=3).stripes
    steps = np.diff(seams, axis=1)
    assert seams.mean() == pytest.approx(0)
    assert np.flatnonzero(steps.any(axis=(0, 2))).tolist() == [19, 39]


@pytest.mark.parametrize("frames", [False, True])
@pytest.mark.parametrize("bands", [False, True])
def test_a_tones_phase_runs_on_or_starts_anew(frames, bands):
    form = {"period": 6, "advance": 0.25, "anew_in_frames": frames, "anew_in_bands": bands}
    tone = np.fft.rfft(added("interference", size=0.1, **form).stripes, axis=1)[:, 10] / 30
    np.testing.assert_allclose(abs(tone), 0.1, rtol=1e-4)
    assert np.allclose(tone[1:] / tone[:-1], 1j, atol=1e-4) != frames
    assert np.allclose(tone, tone[:, :1]) != bands


def test_a_bent_response_is_a_parabola_for_each_element():
    errors = added("flat_field", bend=0.02).stripes
    bends = errors / (CLEAN - CLEAN.mean(axis=(0, 1))) ** 2
    assert np.allclose(bends, bends[0]) and errors.std() == pytest.approx(0.02, rel=0.1)
    assert abs(added("flat_field", FLAT, bend=0.02).stripes).max() < 1e-9


def test_dirt_is_soft_and_as_deep_as_dust():
    dust, dirt = (
        added("slit_dust", FLAT, size=0.1, share=0.01, softness=softness).stripes[0, :, 0]
        for softness in (0, 2)
    )
    shadow = dust.min() * np.exp(-((np.arange(60) - dust.argmin()) ** 2) / 8)
    assert dust.min() < 0
    np.testing.assert_allclose(dirt, shadow, atol=1e-5)


def test_jitter_shifts_spectra_in_the_cubes_own_units():
    ramp = 100 * np.arange(16) + 50 * CLEAN[..., :1]
    shifts = added("jitter", ramp, size=0.2).stripes[..., 1:-1] / 100
    assert np.allclose(shifts, shifts[:1, :, :1]) and shifts.std() == pytest.approx(0.2, rel=0.3)
    assert not added("jitter", FLAT, size=0.2).stripes.any()
    assert abs(added("jitter", FLAT, size=0.2, absorption=2).stripes).max() > 0.05


def test_blots_are_clusters_of_elements():
    bad = added("blots", share=0.05).destroyed
    assert (bad == bad[0]).all() and bad.mean() == pytest.approx(0.05, abs=0.005)
    assert (bad[:, 1:] & bad[:, :-1]).sum() > bad.sum() / 2


@pytest.mark.parametrize(("group", "switch"), SWITCHES.items())
def test_a_fault_keeps_to_its_bands_and_turns_with_the_angle(group, switch):
    values = {switch: 0.1, "bands_from": 0.25, "bands_to": 0.5}
    columns = added(group, **values).noisy
    assert np.flatnonzero((columns != CLEAN).any(axis=(0, 1))).tolist() == [4, 5, 6, 7]
    rows = added(group, CLEAN.swapaxes(0, 1), angle=90, **values).noisy
    np.testing.assert_allclose(rows.swapaxes(0, 1), columns)
    with pytest.raises(ValueError, match="at most bands_to"):
        added(group, bands_from=0.8, bands_to=0.2)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_drawn_fault_changes_only_itself_and_says_what_it_destroyed(fault):
    for seed in range(4):
        sound, faulty = (simulate(CLEAN, Noise.random(seed, f), rng=seed) for f in ([], [fault]))
        np.testing.assert_array_equal(sound.gaussian, faulty.gaussian)
        np.testing.assert_allclose(
            faulty.noisy, CLEAN + sum(getattr(faulty, part) for part in PARTS), atol=1e-6
        )
        changed = faulty.noisy != sound.noisy
        assert changed.any() and faulty.destroyed[changed].all() == (fault in DESTRUCTIVE)
        assert faulty.destroyed.any() == (fault in DESTRUCTIVE)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_fits_any_cube_and_spreads_no_gap(fault):
    noise = Noise.random(1, [fault])
    for shape in ((1, 1, 1), (1, 9, 2), (9, 1, 3)):
        assert np.isfinite(simulate(np.full(shape, 0.5), noise).noisy).all()
    holed = (1000 * CLEAN).astype(np.float32)
    holed[5:9], holed[..., 3] = np.nan, np.nan
    faulty = simulate(holed, noise)
    np.testing.assert_array_equal(np.isnan(faulty.noisy), np.isnan(holed))
    assert faulty.noisy.dtype == np.float32 and not faulty.destroyed[np.isnan(holed)].any()


@pytest.mark.parametrize(
    "values",
    [
        {"impulses": 0.1},
        {"cosmic_rays": 0.1},
        {"blind_columns": 0.1},
        {"saturation": 0.8},
        {"patched_bands": 5},
    ],
)
def test_spikes_and_processing_destroy_values_too(values):
    result = simulate(CLEAN, Noise(**values))
    assert result.destroyed.any()
    np.testing.assert_array_equal(result.destroyed, result.noisy != CLEAN)


def test_random_records_what_it_drew():
    first = simulate(CLEAN, "random", rng=7)
    assert first.noise == Noise.preset("random", 7) != Noise.random(8)
    again = simulate(CLEAN, Noise().changed(first.noise.values()), rng=7)
    np.testing.assert_array_equal(again.noisy, first.noisy)


def test_random_draws_one_or_two_faults_and_often_stripes():
    drawn = [Noise.random(seed) for seed in range(60)]
    on = np.array([[getattr(getattr(n, g), s) > 0 for g, s in SWITCHES.items()] for n in drawn])
    assert set(on.sum(axis=1)) == {1, 2} and on.any(axis=0).all()
    assert 0.4 < np.mean([noise.stripes.share > 0 for noise in drawn]) < 0.9


def test_wrong_faults_are_named():
    with pytest.raises(ValueError, match="no fault 'rust'; choose from stuck"):
        Noise.random(0, ["rust"])
    with pytest.raises(ValueError, match="both need bad_lines"):
        Noise.random(0, ["stuck", "noisy"])


@pytest.mark.parametrize(
    ("case", "checksum"), [("case4", 23174.388), ("pushbroom", 22499.865), ("scanner", 23296.971)]
)
def test_a_seed_gives_what_earlier_releases_gave(case, checksum):
    rng = np.random.default_rng(1)
    cubes = [simulate(CLEAN, case, rng=rng).noisy for _ in range(2)]
    assert np.sum(sum(cubes) * CLEAN) == pytest.approx(checksum, abs=0.01)
