"""Saved marks."""

import json
from pathlib import Path

import numpy as np
import pytest

from napari_mltl2p import Marks, Settings, load_marks, load_settings, read_cube, save_marks
from napari_mltl2p.io.model.summary import summary

KEPT = Path(__file__).parent / "kept" / "v1.marks.json"
LINE = json.loads(KEPT.with_name("v2.marks.json").read_text())["corrections"][0]


def some_marks():
    painted = np.eye(6, 9, dtype=bool)[..., None]
    marks = Marks((20, 30, 10), (5, 0, 2)).with_bad(at=np.s_[:, 7, 3]).with_skipped([0, 9])
    return marks.with_kept(painted, at=np.s_[2:8, 4:13, :]).without(at=np.s_[2, :, 5])


def test_saved_marks_come_back_and_replace_no_file_unasked(tmp_path):
    save_marks(path := tmp_path / "a.marks.json", some_marks())
    with pytest.raises(FileExistsError):
        save_marks(path, Marks((1, 1, 1)))
    assert load_marks(path) == some_marks()


def test_the_file_of_version_1_opens_whole():
    marks = load_marks(KEPT)
    assert (marks.origin, marks.skipped) == ((5, 0, 2), (0, 9))
    assert (marks.bad().sum(), marks.kept().sum()) == (19, 47)
    assert np.array_equal(marks.verdicts(), some_marks().verdicts())


def test_the_file_of_version_2_opens_whole():
    marks = load_marks(KEPT.with_name("v2.marks.json"))
    assert np.array_equal(marks.verdicts(), some_marks().verdicts())
    (line,), (family,) = marks.ruled(accepted=False), marks.ruled(accepted=True)
    assert (line.family, line.ends, line.bands) == ("columns", ((0, 11), (0, 12)), (1, 2))
    assert (family.kind, family.family, family.left) == ("shared stripes", "rows", True)


def test_a_kept_result_names_its_marks_profile_and_references():
    path = KEPT.with_name("v2-given.h5")
    facts = summary(read_cube(path))
    assert facts["Marks"] == "v1.marks.json: 4 bad and 6 kept values, skipped bands 0"
    assert facts["Detector"].startswith("camera.h5 (")
    assert facts["References"] == "dark dark.hdr"
    assert load_settings(path).strength == Settings().strength


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade"),
        ({"corrections": [{"verdict": "reject"}]}, "damaged"),
        ({"corrections": [LINE | {"kind": "roads"}]}, "damaged"),
        ({"corrections": [LINE | {"ends": [[0, 7]]}]}, "damaged"),
        ({"corrections": [LINE | {"verdict": "maybe"}]}, "damaged"),
        ({"format": "mltl2p-settings"}, "holds no marks"),
        ({"shape": [20, 30]}, "damaged"),
        ({"skipped_bands": [10]}, "damaged"),
        (
            {"marks": [{"verdict": "bad", "box": [None] * 3, "mask_shape": [1] * 3, "mask": ""}]},
            "damaged",
        ),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, change, message):
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(KEPT.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load_marks(path)
