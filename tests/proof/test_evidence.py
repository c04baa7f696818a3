import numpy as np
import pytest
from made_up import scene

from napari_mltl2p import Cube, Marks, Settings, lab, restore
from napari_mltl2p.core.geometry.fibres import Fibres
from napari_mltl2p.proof import evidence
from napari_mltl2p.scale import restore_tiled

CLEAN = scene()[0]


def gathered(clean, stripes):
    return evidence.gather(Cube(clean + stripes), Cube(clean), Cube(stripes))


def test_the_worst_band_and_the_direction_follow_s(monkeypatch):
    monkeypatch.setattr(evidence, "MOST_VALUES", 16 * 16 * 12)
    stripes = np.zeros_like(CLEAN)
    stripes[12, :, 7] = 0.5
    found = gathered(CLEAN, stripes)
    worst, *_, detector = found.exhibits
    assert (worst.title, worst.plots[0].caption) == ("The worst band: 7", "The mean of each row")
    assert "rows 4 to 19" in detector.note and "central 16 × 16" in detector.note
    assert float(found.figures["Stripes left along the rows"].split()[0]) < 1


def test_skipped_bands_are_not_judged():
    stripes = np.zeros_like(CLEAN)
    stripes[:, 5] = 0.5
    cube, marks = Cube(CLEAN + stripes), Marks(CLEAN.shape).with_skipped(range(8))
    stripes[..., :8] = 0
    clean = cube.with_data(cube.data - stripes, Settings(), marks=marks)
    found = evidence.gather(cube, clean, Cube(stripes))
    assert float(found.figures["Stripes left along the columns"].split()[0]) < 1
    assert int(found.exhibits[1].title.split()[-1]) >= 8


def test_the_outputs_and_a_planted_feature_are_shown():
    cube = Cube(scene()[1], scale=np.full(12, 100.0))
    cube.data[:, 7] = 0
    result = restore(cube.data, outputs=("uncertainty", "flags"))
    cubes = cube, cube.with_data(result.clean, Settings()), cube.with_data(result.stripes)
    outputs = {"uncertainty": result.uncertainty, "flags": result.flags}
    notes = {e.title: e.note for e in evidence.gather(*cubes, outputs=outputs).exhibits}
    assert "3.6 %: predicted" in notes["Flags"]
    assert 0.2 < float(notes["Uncertainty"].split()[-1][:-1]) < 3
    assert notes["Would a feature survive?"].startswith(lab.survival(cube.data).summary)
    own = lab.survival(cube.data, lab.Feature(0.3, size=1))
    assert evidence.gather(*cubes, survival=own).exhibits[-2].note == own.summary


def test_the_profiles_follow_a_flight():
    flown = lab.Flight(heading=30).fly(scene((40, 28, 12))[1])
    tiled = restore_tiled(flown.data, Settings(), glt=flown[1])
    cubes = map(Cube, (flown.data, tiled.clean, tiled.stripes))
    found = evidence.gather(*cubes, tiled.lines)
    assert "detector lines 0 to 27" in found.exhibits[-1].note


def test_the_profiles_follow_a_slant():
    fibres = Fibres(CLEAN.shape[:2], 20.0)
    stripes = np.zeros_like(CLEAN) + np.float32(0.5) * (fibres.labels() % 7 == 0)[..., None]
    found = evidence.gather(Cube(CLEAN + stripes), Cube(CLEAN), Cube(stripes), fibres)
    assert found.exhibits[0].plots[0].caption == "The mean of each 20° line"
    assert f"lines 0 to {fibres.count - 1}" in found.exhibits[-1].note
    assert float(found.figures["Stripes left along the 20° lines"].split()[0]) < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("clean", [CLEAN * 0, CLEAN * np.nan, CLEAN[:1, :2], CLEAN[..., :1]])
def test_any_cube_has_its_exhibits(clean):
    exhibits = gathered(clean, np.zeros_like(clean)).exhibits
    paths = [path for exhibit in exhibits for plot in exhibit.plots for path in plot.paths]
    assert len(paths) == 8 and "nan" not in "".join(paths)
