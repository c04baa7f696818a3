"""Uncertainty and flags in files, and the story that a result's record tells."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import xarray
from made_up import CF_SUFFIXES, SUFFIXES, described, scene, with_undeclared_fill

from napari_mltl2p import (
    Marks,
    RestorationWarning,
    Settings,
    load_settings,
    read_cube,
    restore,
    save_marks,
    write_cube,
)
from napari_mltl2p.cli import main
from napari_mltl2p.core.pipeline.outputs import Flag
from napari_mltl2p.results import MOST_LISTED, result_cube
from napari_mltl2p.scale import job

NOISY = scene()[1].copy()
NOISY[:, 9, 4], NOISY[:2, :3] = 0, 7
MEANINGS = "filled spike_replaced saturated marked doubted no_data"


@pytest.fixture(scope="module")
def result():
    return restore(NOISY, nodata=7, outputs=("uncertainty", "flags"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("fits", [True, False])
def test_each_output_is_saved_in_its_own_type_and_units(result, monkeypatch, fits):
    monkeypatch.setattr(job, "fits_in_memory", lambda *_: fits)
    cube = replace(described(NOISY), scale=2, offset=5, header={"data units": "W"})
    write_cube("in.hdr", cube)
    line = "restore in.hdr -o a.hdr --uncertainty --flags --change --dtype int16 --report r.html"
    assert main(line.split()) == 0
    assert "<h3>Uncertainty" in Path("r.html").read_text("utf-8")
    errors, flags, change = (read_cube(f"a_{n}.hdr") for n in ("uncertainty", "flags", "change"))
    np.testing.assert_allclose(errors.data, result.uncertainty, rtol=0.1)
    assert (errors.scale[0], errors.offset, errors.header["data units"]) == (2, None, "W")
    assert np.isnan(errors.nodata) and np.isnan(errors.data[0, 0]).all()
    assert flags.data.dtype == np.uint8 and np.array_equal(flags.data, result.flags)
    assert (flags.data[2:, 9, 4] & Flag.FILLED).all() and flags.nodata is None
    assert flags.georeference.transform == cube.georeference.transform
    for plain in (flags, change):
        assert (plain.scale, plain.offset, plain.header.get("data units")) == (None, None, None)


def test_other_programs_find_the_flags_meanings(result):
    flags = result_cube(described(NOISY), result.flags, result.settings, result, "flags")
    for suffix in SUFFIXES + CF_SUFFIXES:
        again = read_cube(write_cube(f"a{suffix}", flags))
        assert again.data.dtype == np.uint8 and np.array_equal(again.data, result.flags)
        assert again.record["flag_meanings"] == MEANINGS
    for name in ("a.nc", "a.zarr"):
        with xarray.open_dataset(name) as file:
            assert [*file["data"].flag_masks] == [1, 2, 4, 8, 16, 32]
            assert file["data"].flag_meanings == MEANINGS
    with h5py.File("a.h5") as file, rasterio.open("a.tif") as tif, rasterio.open("a.img") as envi:
        assert file["data"].attrs["flag_masks"].dtype == np.uint8
        for tags in (tif.tags(), envi.tags(ns="ENVI")):
            assert (tags["flag_masks"], tags["flag_meanings"]) == ("1 2 4 8 16 32", MEANINGS)
    assert scipy.io.loadmat("a.mat")["flag_meanings"].item() == MEANINGS


def test_a_record_tells_the_story_and_still_gives_the_settings_as_asked(capsys):
    data = with_undeclared_fill(scene()[1])
    with pytest.warns(RestorationWarning):
        marks = Marks(data.shape).with_rejected(first := restore(data).corrections[0])
        expected = restore(data, marks=marks)
    save_marks("m.json", marks)
    write_cube("in.npy", data)
    assert main(["restore", "in.npy", "-o", "a.hdr", "--marks", "m.json", "-q"]) == 0
    record = read_cube("a.hdr").record
    assert (*record["findings"], *record["doubts"]) == expected.findings + expected.doubts
    assert [c["summary"] for c in record["corrections"]] == [
        c.summary for c in expected.corrections
    ]
    assert [(v["verdict"], v["kind"]) for v in record["verdicts"]] == [("rejected", first.kind)]
    assert (record["used"]["rank"], record["used"]["angle"]) == (expected.used_settings.rank, 0)
    assert load_settings("a.hdr") == Settings()
    assert main(["info", "a.hdr"]) == 0
    told = capsys.readouterr().out
    assert all(text in told for text in (*expected.doubts, "angle = 0", f"rejected {first.kind}"))


def test_a_long_story_fits_in_a_copy_of_an_hdf5_product(result):
    one = replace(result.corrections[0], summary="σ" * 10 + "a" * 200, evidence=np.inf)
    long, cube = replace(result, corrections=(one,) * 1000), read_cube(write_cube("in.h5", NOISY))
    write_cube("a.h5", result_cube(cube, long.clean, long.settings, long), format="source")
    record = read_cube("a.h5").record
    assert record["further_corrections"] == 1000 - MOST_LISTED
    json.dumps(record, allow_nan=False)


@pytest.mark.parametrize(("name", "tells"), [("v1.h5", False), ("v2.h5", False), ("v3.npy", True)])
def test_the_records_of_each_version_open(capsys, name, tells):
    assert main(["info", str(Path(__file__).parents[1] / "io" / "kept" / name)]) == 0
    told = capsys.readouterr().out
    assert "Holds" in told
    assert all((label in told) == tells for label in ("Used", "Found", "Verdicts", "Flags"))
