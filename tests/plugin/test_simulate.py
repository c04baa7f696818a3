"""The Simulate noise dock."""

import numpy as np
from driver import ADDED, CLEAN, NOISE, NOISY, plotted

from napari_mltl2p import lab
from napari_mltl2p.core.inputs.marks import BAD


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


def test_simulate_takes_bands_as_numbers_or_wavelengths(empty):
    empty.add_cube(CLEAN, "clean")
    dock = empty.simulate
    dock.set_noise(lab.Noise().changed({"stripes.share": 0.2}))
    dock.sections["stripes"].header.setChecked(True)
    for name, typed in (("bands_to", "band 3"), ("bands_from", "500 nm"), ("bands_to", "0.54 um")):
        (box := dock.form.bands[f"stripes.{name}"]).selectAll()
        empty.qtbot.keyClicks(box, typed + "\r")
    empty.click(dock.add)
    empty.settle()
    changed = abs(empty.workspace.source.cube.data - CLEAN).max(axis=(0, 1)) > 0.01
    assert np.flatnonzero(changed).tolist() == [4, 5, 6] and box.text() == "540 nm"


def test_a_flown_cube_is_plotted_along_its_curved_lines(empty):
    clean = empty.add_cube(CLEAN, "clean")
    dock, workspace = empty.simulate, empty.workspace
    dock.set_noise(NOISE)
    dock.seed.setValue(0)
    dock.fly.setChecked(True)
    empty.click(dock.add)
    empty.settle()
    flown = lab.Flight().fly(NOISY)
    np.testing.assert_array_equal(workspace.source.cube.data, flown.data)
    assert workspace.inputs.reference.name == "clean on a map" and dock.clean.value is clean
    empty.run()
    assert workspace.shown.run.figures["MPSNR"] > lab.mpsnr(NOISY, CLEAN) + 5

    stripes = empty.panel("Stripes")
    assert stripes.map.getAxis("bottom").labelText == "Detector line"
    assert np.mean(stripes.stripes.striped == (ADDED.stripes[0] != 0)) > 0.97
    band = workspace.display.sliders.band
    means = [flown.data[flown.glt[..., 0] == line + 1, band].mean() for line in range(48)]
    np.testing.assert_allclose(plotted(empty.panel("Line means").curves["Input"]), means, 1e-4)
    workspace.marker.use("column")
    empty.drag_on_plot(stripes.chart, empty.panel("Stripes").map, (12, 9))
    assert (workspace.marking.marks.bad()[..., 9] == (flown.glt[..., 0] == 13)).all()
    assert np.array_equal(empty.panel("Stripes").marked[BAD].getData(), [[12, 12], [8.5, 9.5]])

    dock.fly.setChecked(False)
    empty.click(dock.add)
    empty.settle()
    assert workspace.inputs.reference is clean and workspace.source.cube.glt is None
    assert len(workspace.inputs.candidates) == 2
