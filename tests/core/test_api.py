import doctest

import numpy as np
import pytest
from scenes import noisy, psnr, scene, striped

from napari_mltl2p import Settings, api, iterate, restore
from napari_mltl2p.core.inputs import settings as settings_module
from napari_mltl2p.core.pipeline import memory
from napari_mltl2p.core.pipeline.restorer import Restorer

AUTO = Settings()
DATA = striped(scene())


def last(steps):
    return list(steps)[-1]


@pytest.mark.parametrize("module", [api, settings_module])
def test_the_examples_in_the_docstrings_run(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("shape", [(9, 31, 31), (33, 8, 5), (12, 13, 425), (16, 16, 1)])
def test_any_shape_is_improved(preset, shape):
    truth = scene(*shape)
    data = noisy(truth, 0.1)
    result = restore(data, preset)
    assert result.clean.shape == result.stripes.shape == shape
    assert psnr(result.clean, truth) > psnr(data, truth) + 1


@pytest.mark.parametrize("shape", [(1, 40, 30), (3, 3, 240), (2, 2, 1)])
def test_tiny_cubes_run_with_paper_and_name_the_limit_with_auto(shape):
    data = np.random.default_rng(0).random(shape)
    assert np.isfinite(restore(data, "paper").clean).all()
    with pytest.raises(ValueError, match="at least 8 of each"):
        restore(data)


@pytest.mark.parametrize(
    ("stored", "returned"), [("u1", "f4"), (">i2", "f4"), ("f2", "f4"), ("i4", "f8"), ("f8", "f8")]
)
def test_results_come_back_in_the_inputs_units(stored, returned):
    result = restore(np.asfortranarray(DATA * 100 + 70).astype(stored))
    assert result.clean.dtype == result.stripes.dtype == returned
    assert psnr((result.clean - 70) / 100, scene()) > 36


def test_the_paper_preset_scales_a_cube_in_other_units_by_its_clean_range():
    truth = scene(48, 48, 1) ** np.linspace(0.5, 2, 24)
    data, gains = striped(truth, 0.1), np.geomspace(10, 4000, 24)
    as_it_is = psnr(restore(data, "paper").clean, truth)
    assert as_it_is > psnr(data, truth) + 10
    rescaled = (restore(data * gains + 50, "paper").clean - 50) / gains
    assert psnr(rescaled, truth) > as_it_is - 1


def test_neither_the_input_nor_a_yielded_array_changes():
    data = DATA.copy()
    kept = [(s, s.clean.copy(), s.stripes.copy()) for s in iterate(data)]
    assert np.array_equal(data, DATA)
    for step, clean, stripes in kept:
        assert np.array_equal(step.clean, clean) and np.array_equal(step.stripes, stripes)
        assert np.array_equal(step.clean_view, clean)


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("MLTL2P_THREADS", threads)
        results.append(restore(DATA).clean)
    assert np.array_equal(*results)


@pytest.mark.parametrize(
    "key", [3, (..., 7), (5, -1), np.s_[4:30:3, ::-2, 2:9], np.s_[::-3, 1::5], (1, 2, 3)]
)
def test_views_index_like_arrays(key):
    step = last(iterate(DATA[:32, :24]))
    np.testing.assert_allclose(step.clean_view[key], step.clean[key], atol=1e-5)
    residual = DATA[:32, :24] - step.clean - step.stripes
    np.testing.assert_allclose(step.residual_view[key], residual[key], atol=1e-5)


def test_filled_in_settings_give_the_same_result():
    filled = Restorer(DATA).estimate(AUTO).fill(AUTO)
    assert None not in (filled.angle, filled.rank, filled.phase1.gamma, filled.phase2.gamma)
    assert np.array_equal(restore(DATA, settings=filled).clean, restore(DATA).clean)


@pytest.mark.parametrize(
    ("change", "phases"),
    [
        ({"phase2.threshold": 2.5}, [2, 2, 2]),
        ({"sensitivity": 0.5}, [1, 2, 2, 2]),
        ({"rank": 3}, [1, 2, 2, 2]),
        ({"angle": 90.0}, [1, 2, 2, 2]),
    ],
)
def test_a_second_run_reuses_what_it_can_and_equals_a_fresh_one(change, phases):
    restorer, changed = Restorer(DATA), AUTO.changed(change)
    first = last(restorer.steps(AUTO))
    steps = list(restorer.steps(changed))
    assert [step.phase for step in steps] == phases
    assert np.array_equal(steps[-1].clean, restore(DATA, settings=changed).clean)
    assert not np.array_equal(steps[-1].clean, first.clean)


def test_a_run_carries_on_from_a_step_with_new_settings():
    restorer = Restorer(DATA)
    paused = list(restorer.steps(AUTO))[1]
    steps = list(restorer.steps(AUTO.changed({"phase2.iterations": 3}), resume=paused))
    assert [(step.phase, step.iteration) for step in steps] == [(2, 2), (2, 3)]
    assert psnr(steps[-1].clean, scene()) > psnr(paused.clean, scene())


def test_a_region_matches_the_full_run():
    restorer, region = Restorer(DATA), np.s_[30:50, 27:40]
    whole = last(restorer.steps(AUTO)).clean[region]
    part = last(restorer.steps(AUTO, region=region)).clean
    assert psnr(part, whole) > psnr(whole, scene()[region]) + 12


def test_a_checkpoint_that_raises_ends_the_run():
    def cancel():
        raise KeyboardInterrupt

    restorer = Restorer(DATA)
    restorer.estimate(AUTO)
    with pytest.raises(KeyboardInterrupt):
        last(restorer.steps(AUTO, checkpoint=cancel))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: restore(DATA[0]), "rows, columns, bands"),
        (lambda: restore(DATA.astype(complex)), "real numbers"),
        (lambda: restore(np.ones((9, 9, 9))), "constant"),
        (lambda: restore(np.full((9, 9, 9), np.nan)), "only no-data"),
        (lambda: restore(DATA, "best"), "choose from auto, paper"),
        (lambda: restore(DATA, "auto", settings=AUTO), "pass one of them"),
        (lambda: AUTO.changed({"phase2.p": 1}), "phase2.p is 1; set it to a number from"),
        (lambda: AUTO.changed({"gamma": 1}), "no setting 'gamma'"),
        (lambda: Settings(rank=2.5), "whole number"),
        (lambda: Settings(strength=float("nan")), "strength is nan"),
        (lambda: Settings(denoise=1), "true or false"),
        (
            lambda: restore(DATA, settings=AUTO.changed({"phase2.nonlocal_scale.enabled": False})),
            "Phase 2 has every scale switched off",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_run_that_cannot_fit_is_refused_with_the_figure_and_the_remedy(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3_000_000)
    with pytest.raises(MemoryError, match=r"takes about \d+ MB, and 3 MB is free.*in tiles"):
        restore(DATA)
