"""What a product brings to a run: a flight's look-up table, and a mask of defects."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scenes import noisy, offsets, psnr, scene

from napari_mltl2p import Cube, lab, load_detector, read_cube, write_cube
from napari_mltl2p.cli import main, options
from napari_mltl2p.scale import job

PATH = lab.Flight(heading=35, roll=2)
TRUTH = scene(48, 40, 24)
STRIPED = noisy(TRUTH, 0.02) + offsets(40, 24, 0.06, 0.6)
ON_MAP, TABLE = PATH.fly(STRIPED)
INSIDE = TABLE[..., 0] > 0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_cube("a.hdr", ON_MAP)
    write_cube("a_glt.hdr", TABLE, dtype="int32")
    return lambda line: (main(line.split()), capsys.readouterr().err)


@pytest.mark.parametrize("fits", [True, False])
def test_the_table_beside_a_flight_is_used_and_named(run, monkeypatch, fits):
    monkeypatch.setattr(job, "fits_in_memory", lambda *_: fits)
    status, said = run("restore a.hdr a_glt.hdr -o out --report r.html")
    assert status == 0 and "table is a_glt.hdr" in said and "through the look-up table" in said
    assert sorted(file.name for file in Path("out").iterdir()) == ["a.hdr", "a.img"]
    clean, truth = read_cube("out/a.hdr").data, PATH.fly(TRUTH).data
    assert psnr(clean[INSIDE], truth[INSIDE]) > psnr(STRIPED, TRUTH) + 10
    assert np.isnan(clean[~INSIDE]).all()


def test_a_table_is_named_or_declined(run):
    write_cube("own.tif", TABLE, dtype="int32")
    write_cube("small.tif", TABLE[1:], dtype="int32")
    assert "table is own.tif" in run("restore a.hdr -o b.hdr --glt own.tif --rows 4:")[1]
    assert "table is" not in run("restore a.hdr -o c.hdr --no-glt")[1]
    for line, cause in (
        ("-o d.hdr --glt small.tif", "but the cube has"),
        ("-o d.hdr --glt own.tif --glt own.tif", "2 look-up tables for 1"),
        ("-o own.tif --glt own.tif --overwrite", "would replace the input"),
    ):
        status, said = run(f"restore a.hdr {line}")
        assert status == 1 and cause in said


def test_each_capture_is_calibrated_through_its_own_table(run):
    other = lab.Flight(heading=70, roll=1).fly(STRIPED - TRUTH + TRUTH[::-1, ::-1])
    write_cube("b.hdr", other.data)
    write_cube("two.tif", other[1], dtype="int32")
    assert run("calibrate a.hdr b.hdr --glt a_glt.hdr --glt two.tif -o camera.h5")[0] == 0
    assert load_detector("camera.h5").gain.shape == TRUTH.shape[1:]


def test_a_products_defects_are_replaced_unless_that_is_declined(run, monkeypatch):
    defects = np.zeros(TRUTH.shape, bool)
    defects[10:20, 10:20] = True
    cube = dataclasses.replace(Cube(TRUTH + 0.3 * defects), defects=defects, defects_source="QA")
    monkeypatch.setattr(options, "read_cube", lambda *_, **__: cube)
    for option, is_used in (("", True), ("--ignore-quality-mask", False)):
        status, said = run(f"restore a.hdr -o out.npy --overwrite {option}")
        left = np.mean((read_cube("out.npy").data - TRUTH)[defects])
        assert (status, "quality mask QA" in said, left < 0.15) == (0, is_used, is_used)
