"""`paper` gives what it always gave. kept/paper.npz holds a sample of the results of 52fecc3."""

from pathlib import Path

import numpy as np
import pytest
from scenes import noisy, offsets, scene, striped

from napari_mltl2p import Settings, restore

pytestmark = pytest.mark.filterwarnings("ignore::napari_mltl2p.RestorationWarning")

TRUTH, SAMPLE = scene(48, 44, 36), np.s_[::3, ::3, ::4]
PAPER = Settings.preset("paper")


def with_gaps():
    data = noisy(TRUTH, 0.1) * (offsets(44, 36, share=0.05) == 0)
    data[20:24, 5:9] = np.nan
    return data


CASES = {
    "stripes": (striped(TRUTH, 0.1), PAPER, 1),
    "counts": (np.rint(3000 * striped(TRUTH, 0.1) + 2000).astype(np.uint16), PAPER, 3000),
    "dead lines": (with_gaps(), Settings.preset("paper-dead-lines"), 1),
    "any angle": (striped(TRUTH, 0.1).swapaxes(0, 1), PAPER.changed({"angle": None}), 1),
    "photons": (
        np.random.default_rng(0).poisson(50 * TRUTH + 1) * (offsets(44, 36, share=0.03) == 0),
        PAPER.changed(dict.fromkeys(("preprocessing.anscombe", "preprocessing.median_fill"), True)),
        50,
    ),
}


def sampled(name):
    data, settings, unit = CASES[name]
    result = restore(data, settings=settings)
    return np.array([result.clean[SAMPLE], result.stripes[SAMPLE]], np.float32) / unit


@pytest.mark.parametrize("name", CASES)
def test_the_results_are_those_of_the_release(name):
    now, then = sampled(name), np.load(Path(__file__).parent / "kept/paper.npz")[name]
    assert np.array_equal(np.isnan(now), np.isnan(then))
    # Another processor rounds otherwise, and may then match another patch.
    assert np.sqrt(np.nanmean((now - then) ** 2)) < 5e-4
