"""The Simulate noise dock."""

import numpy as np
from driver import CLEAN

from napari_mltl2p import lab


def test_simulate_sets_the_input_and_the_reference_and_piles_nothing_up(empty):
    clean = empty.add_cube(CLEAN, "clean")
    dock = empty.simulate
    for index, case in ((3, "case4"), (1, "case2")):
        dock.case.setCurrentIndex(index)
        dock.seed.setValue(index)
        empty.click(dock.add)
        empty.settle()
        noisy = lab.simulate(CLEAN, case, rng=index).noisy
        np.testing.assert_array_equal(empty.workspace.source.cube.data, noisy)
        assert empty.workspace.inputs.reference is clean and len(empty.viewer.layers) == 2
    assert f"{lab.mpsnr(noisy, CLEAN):.2f} dB" in dock.message_view.status.text()


def test_simulate_draws_an_instrument_for_each_seed_until_it_is_edited(empty):
    empty.add_cube(CLEAN, "clean")
    dock = empty.simulate
    dock.case.setCurrentText("Random instrument")
    dock.seed.setValue(5)
    empty.click(dock.add)
    empty.settle()
    drawn, cube = lab.simulate(CLEAN, "random", rng=5), empty.workspace.source.cube
    np.testing.assert_array_equal(cube.data, drawn.noisy)
    assert (cube.record["settings"], cube.record["seed"]) == (drawn.noise.values(), 5)
    for group in filter(None, dock.sections):
        is_on = getattr(drawn.noise, group) != getattr(lab.Noise(), group)
        assert ("●" in dock.sections[group].header.text()) == is_on
    dock.form.controls["sigma"].editor.value = 0.5
    dock.seed.setValue(6)
    assert dock.case.currentText() == "Your own"
    assert dock.noise == drawn.noise.changed({"sigma": 0.5})


def test_simulate_needs_a_cube(empty):
    empty.click(empty.simulate.add)
    assert "no cube yet" in empty.simulate.message_view.status.text()
