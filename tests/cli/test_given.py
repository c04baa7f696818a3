"""Marks, skipped bands, a detector profile and references on the command line."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from made_up import scene

from napari_mltl2p import (
    Cube,
    DetectorProfile,
    Marks,
    read_cube,
    restore,
    save_detector,
    save_marks,
    write_cube,
)
from napari_mltl2p.cli import main
from napari_mltl2p.io.model.band_runs import bands_text, parse_bands

CLEAN, NOISY = scene()
OFFSET = np.random.default_rng(0).normal(0, 0.2, NOISY.shape[1:]).astype(np.float32)
PROFILE = DetectorProfile(OFFSET * 0 + 1, OFFSET, *[OFFSET * 0] * 3)
MARKS = Marks(NOISY.shape).with_kept(at=np.s_[:, 3, 2]).with_bad(at=np.s_[5:9, 10, :])
QUICK = "--set phase1.iterations=1 --set phase2.iterations=0"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("day").mkdir()
    write_cube("day/a.hdr", Cube(NOISY + OFFSET, good_bands=np.arange(NOISY.shape[2]) != 7))
    save_marks("m.json", MARKS)
    save_detector("day/camera.h5", PROFILE)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


def test_all_lines_up_with_a_crop_and_is_named_in_the_result_and_the_report(run):
    given = "--marks m.json --detector day/camera.h5 --skip-bands 0:2,10: --skip-bad-bands"
    crop = "--rows 2: --columns 1: --bands 1:"
    status, printed = run(f"restore day -o out {given} {crop} --report r.html")
    assert (status, [path.name for path in Path("out").glob("*.hdr")]) == (0, ["a.hdr"])
    data = (NOISY + OFFSET)[2:, 1:, 1:]
    expected = restore(
        data,
        marks=MARKS.lined_up(data.shape, (2, 1, 1)),
        skip_bands=[0, 6, 9, 10],
        detector=PROFILE.lined_up(data.shape, (2, 1, 1), NOISY.shape),
    )
    np.testing.assert_allclose(read_cube("out/a.hdr").data, expected.clean, atol=1e-5)
    assert "a.hdr: Skipped, and passed through: bands 0, 6, 9–10." in printed
    for text in (run("info out/a.hdr")[1], Path("r.html").read_text("utf-8")):
        assert "m.json: 28 bad and 22 kept values, skipped bands 0,6,9:11" in text
        assert f"camera.h5 ({PROFILE.digest[:16]})" in text
    printed = run(f"restore day/a.hdr -o b.hdr --settings out/a.hdr --skip-bands 0 {QUICK}")[1]
    assert "To use its detector profile too" in printed


def test_verdicts_in_the_marks_are_obeyed_and_listed(run):
    data = NOISY.copy()
    data[:, 9] = 0
    write_cube("day/=b.hdr", data)
    (dead,) = (c for c in restore(data).corrections if "column 9" in c.summary)
    save_marks("no.json", Marks(data.shape).with_rejected(dead))
    line = "restore day/=b.hdr -o b.hdr --marks no.json --corrections c.csv"
    assert run(f"{line} --report r.html")[0] == 0
    assert not read_cube("b.hdr").data[:, 9].any()
    rows = csv.DictReader(Path("c.csv").read_text("utf-8-sig").splitlines())
    (row,) = (row for row in rows if "column 9" in row["summary"])
    assert (row["cube"], row["kind"], row["applied"]) == ("'=b.hdr", "dead lines", "False")
    assert row["summary"] in Path("r.html").read_text("utf-8")
    for table, words in (("c.csv", "c.csv"), ("c.txt", "end the name c.txt in .csv")):
        status, printed = run(f"restore day/a.hdr -o a.hdr --corrections {table}")
        assert status == 1 and words in printed and not Path("a.hdr").exists()


@pytest.mark.parametrize("format", ["envi", "npy", "source"])
def test_a_result_that_was_made_in_another_way_is_not_taken_as_done(run, format):
    line = f"restore day/a.hdr -o out/ --format {format} --skip-existing {QUICK}"
    assert run(f"{line} --marks m.json")[0] == 0
    shutil.copy("m.json", "renamed.json")
    assert run(f"{line} --marks renamed.json") == (0, "")
    for options, what in (
        ("", "marks"),
        ("--marks m.json --skip-bands 4", "marks"),
        ("--marks m.json --detector day/camera.h5", "detector profile"),
        ("--marks m.json --set strength=2", "settings"),
    ):
        status, printed = run(f"{line} {options}")
        assert status == 0 and f"not made with the same {what}." in printed


def test_a_result_of_another_input_or_crop_is_not_taken_as_done(run):
    write_cube("b.hdr", NOISY)
    options = f"--skip-existing {QUICK}"
    assert run(f"restore day/a.hdr -o out.tif --rows 0:16 {options}")[0] == 0
    assert run(f"restore day/a.hdr -o out.tif --rows 0:16 {options}") == (0, "")
    for line, what in (
        ("day/a.hdr -o out.tif", "crop"),
        ("day/a.hdr -o out.tif --rows 2:18", "crop"),
        ("b.hdr -o out.tif --rows 0:16", "input"),
        ("day/a.hdr -o b.hdr", "settings"),
    ):
        status, printed = run(f"restore {line} {options}")
        assert status == 0 and f"not made with the same {what}." in printed


@pytest.mark.parametrize("fits", [True, False])
def test_a_record_names_a_profile_only_if_it_was_used(run, monkeypatch, fits):
    monkeypatch.setattr("napari_mltl2p.scale.job.fits_in_memory", lambda *_: fits)
    write_cube("b.hdr", NOISY)
    assert "was not used" in run(f"restore day b.hdr -o out --detector day/camera.h5 {QUICK}")[1]
    assert ["detector" in read_cube(f"out/{name}.hdr").record for name in "ab"] == [True, False]


def test_references_give_reflectance_and_are_neither_restored_nor_replaced(run):
    Path("raw").mkdir()
    dark, light = 100 + OFFSET[None], 1000 * (1 + OFFSET[None] / 4)
    for name, data in {"a": dark + light * NOISY, "d": dark, "w": dark + light}.items():
        write_cube(f"raw/{name}.hdr", data)
    given = "--dark raw/d.hdr --white raw/w.hdr --reflectance"
    assert run(f"restore raw -o out {given}")[0] == 0
    assert [path.name for path in Path("out").glob("*.hdr")] == ["a.hdr"]
    np.testing.assert_allclose(read_cube("out/a.hdr").data, restore(NOISY).clean, atol=0.01)
    assert "dark d.hdr, white w.hdr" in run("info out/a.hdr")[1]
    assert "replace the input" in run(f"restore raw/a.hdr -o raw/w.hdr --overwrite {given}")[1]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--skip-bands 3-5", 2, "write them like 0:5"),
        ("--skip-bands 5:5", 2, "names no bands"),
        ("--skip-bands 4:99", 1, "no band 98"),
        ("--skip-bands :", 1, "Every band is skipped"),
        ("--marks day/camera.h5", 1, "holds no marks"),
        ("--marks wide.json", 1, "made on columns 0:99, and the file has"),
        ("--detector m.json", 1, "no detector profile"),
    ],
)
def test_what_does_not_fit_is_refused(run, options, status, message):
    save_marks("wide.json", Marks((5, 99, 12)).with_bad(at=np.s_[:, 3, :]))
    result = run(f"restore day/a.hdr -o b.hdr {options}")
    assert result[0] == status and message in result[1]
    assert not Path("b.hdr").exists()


def test_bands_are_written_as_they_are_read():
    skipped = Marks((1, 1, 12)).with_skipped(parse_bands(" :3, 5,4 ,7,10:")).skipped
    assert bands_text(skipped) == "0:3,4:6,7,10:12"


def test_a_saved_subset_lines_up_by_its_header_and_one_that_says_nothing_is_refused(run):
    part = (NOISY + OFFSET)[:, 4:]
    write_cube("placed.hdr", Cube(part, header={"x start": "5"}))
    write_cube("loose.hdr", part)
    assert run("restore placed.hdr -o out.hdr --detector day/camera.h5")[0] == 0
    wanted = restore(part, detector=PROFILE.lined_up(part.shape, (0, 4, 0), NOISY.shape))
    np.testing.assert_allclose(read_cube("out.hdr").data, wanted.clean, atol=1e-5)
    status, printed = run("restore loose.hdr -o other.hdr --detector day/camera.h5")
    assert status == 1 and "Use a profile of this camera" in printed
