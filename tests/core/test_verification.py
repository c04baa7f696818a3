"""The one test of a proposal, and the scenes that it is there to defend."""

import numpy as np
import pytest
from scenes import noisy, scene
from scipy import ndimage

from napari_mltl2p import Settings, restore
from napari_mltl2p.core.verification.optics import broad_part, softness
from napari_mltl2p.core.verification.trial import SURE, Trial, verify

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

TRUTH, CLAIMED = scene(), np.full(4, 10.0)


def peak(centre, width, bands=40):
    return np.exp(-0.5 * ((np.arange(bands) - centre) / width) ** 2)


def test_what_every_part_shows_passes_with_their_joint_evidence():
    verdict = verify(Trial(CLAIMED, CLAIMED), SURE)
    assert verdict.share == 1 and verdict.evidence == pytest.approx(20)


@pytest.mark.parametrize(
    "trial",
    [
        Trial(np.array([10, 10, 10, 0]), CLAIMED),  # a line that ends
        Trial(np.array([100, 0, 0, 0]), CLAIMED / 5),  # one bright object
        Trial(CLAIMED / 10, CLAIMED / 10),  # chance
        Trial(CLAIMED, CLAIMED, blur=1.3),  # as soft as the scene
    ],
)
def test_what_the_scene_could_have_made_fails(trial):
    assert verify(trial, SURE).share == 0


def test_the_share_grows_with_the_evidence_and_never_jumps():
    sizes = np.ones((4, 1)) * np.linspace(0, 6, 200)
    shares = verify(Trial(sizes, sizes), SURE).share
    assert (shares[0], shares[-1]) == (0, 1) and np.ptp(np.diff(shares)) < 0.03


def test_a_box_is_sharp_and_a_gaussian_soft():
    profiles = np.array([peak(6, 1e-3, 13), np.abs(np.arange(13) - 6) < 3, -peak(6, 1.2, 13)])
    assert softness(profiles, np.zeros(profiles.shape, bool)) == pytest.approx(
        [0, 0, 0.54], abs=0.01
    )


def test_a_plateau_is_broad_and_lone_lines_are_not():
    lines = np.random.default_rng(0).normal(0, 1, (80, 100))
    plateau = 20.0 * (np.arange(80)[:, None] > 40)
    assert np.std(broad_part(lines)) < 0.15
    assert np.std(broad_part(lines + plateau) - plateau) < 1


@pytest.mark.parametrize("denoise", [True, False])
def test_an_absorption_in_one_pixel_is_no_spike(denoise):
    data = noisy(TRUTH, 0.005)
    data[30, 31] -= 0.1 * peak(20, 1.8)
    clean = restore(data, settings=Settings(denoise=denoise)).clean
    assert TRUTH[30, 31, 20] - clean[30, 31, 20] > 0.075


def test_a_dike_is_not_inverted_beyond_its_end():
    data = noisy(TRUTH, 0.005)
    data[14:, 30] -= 0.1 * peak(20, 1.8)
    error = restore(data).clean[:, 30, 20] - TRUTH[:, 30, 20]
    assert abs(error[:12].mean()) < 0.01 and error[16:].mean() < -0.07


def test_a_shadow_that_fades_is_not_dead():
    light = 1 - ndimage.gaussian_filter1d(1.0 * (np.abs(np.arange(64) - 30) < 3), 0.8)[:, None]
    truth = (TRUTH + 0.5) * (0.02 + light)
    assert np.abs(restore(noisy(truth, 0.01)).clean - truth)[:, 28:33].mean() < 0.01


def test_glints_keep_their_spectra():
    rng = np.random.default_rng(0)
    glints = (rng.random((64, 64, 1)) < 0.005) * rng.uniform(5, 30, (64, 64, 1))
    truth = TRUTH + glints * np.linspace(1, 0.6, 40)
    assert np.std(restore(noisy(truth, 0.005)).clean - truth) < 0.005


@pytest.mark.parametrize("side", [2, 7, 30])
def test_an_object_on_a_flat_tray_stays_whole(side):
    truth = np.full(TRUTH.shape, 0.1)
    truth[20 : 20 + side, 30 : 30 + side] = TRUTH[:side, :side] + 0.3
    assert np.std(restore(noisy(truth, 0.001)).clean - truth) < 0.001


def test_one_count_beyond_a_ceiling_changes_nothing_else():
    data = np.minimum(np.rint(noisy(1000 * TRUTH, 10)), 800)
    changed = data.copy()
    changed[np.unravel_index(data.argmax(), data.shape)] += 1
    assert np.std(restore(changed).clean - restore(data).clean) < 0.1
