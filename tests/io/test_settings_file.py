import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from made_up import SUFFIXES, counting, described

from napari_mltl2p import Settings, load_settings, read_cube, save_settings, write_cube
from napari_mltl2p.core.inputs.settings import PRESETS
from napari_mltl2p.io.model.cube import PER_BAND

KEPT = Path(__file__).with_name("kept")
ROOT = Path(__file__).parents[2]
TUNED = Settings.preset("paper").changed({"strength": 1.5, "phase2.gamma": 1 / 3, "angle": None})


@pytest.mark.parametrize("settings", [*PRESETS.values(), TUNED])
def test_a_file_holds_every_value(tmp_path, settings):
    save_settings(tmp_path / "s.json", settings)
    assert json.loads((tmp_path / "s.json").read_text())["settings"] == settings.values()
    assert load_settings(tmp_path / "s.json") == settings
    with pytest.raises(FileExistsError):
        save_settings(tmp_path / "s.json", Settings())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_holds_its_settings(tmp_path, suffix):
    result = described().crop(slice(1, 3)).with_data(counting((2, 5, 6)), TUNED)
    path = write_cube(tmp_path / f"result{suffix}", result)
    assert load_settings(path) == TUNED
    record = read_cube(path).record
    assert record["made_by"].startswith("napari-mltl2p 0.")
    assert (record["part"], record["origin"]) == ("L", [1, 0, 0])
    with pytest.raises(ValueError, match="holds no settings"):
        load_settings(write_cube(tmp_path / f"plain{suffix}", described()))


def typed(folder, values, version=1, encoding="utf-8"):
    text = f'{{"format": "mltl2p-settings", "version": {version},\r\n"settings": {{{values}}}}}'
    (folder / "typed.txt").write_bytes(text.encode(encoding))
    return folder / "typed.txt"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_short_file_from_notepad(tmp_path, encoding):
    path = typed(tmp_path, '"strength": 2, "rank": 5.0', encoding=encoding)
    assert load_settings(path) == Settings(strength=2, rank=5)


@pytest.mark.parametrize(
    ("values", "version", "cause"),
    [
        ('"strenght": 2', 1, "Did you mean 'strength'"),
        ('"phase2.p": 2', 1, r"phase2\.p is 2; set it to"),
        ('"strength": NaN', 1, "strength is nan"),
        ('"strength": 1, "strength": 2', 1, "given twice"),
        ('"strength": 1,5', 1, "line 2"),
        ("", 4, "Upgrade"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, values, version, cause):
    with pytest.raises(ValueError, match=rf"typed\.txt.*{cause}"):
        load_settings(typed(tmp_path, values, version))


def test_version_1_settings_keep_their_meaning():
    stored = json.loads((KEPT / "v1.json").read_text())["settings"]
    assert stored["strength"] == 1.5
    assert stored.items() <= load_settings(KEPT / "v1.json").values().items()


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_that_was_saved_earlier_gains_only_its_own_new_settings(tmp_path, preset, version):
    names = json.loads((KEPT / f"v{version}.json").read_text())["settings"]
    values = json.dumps({name: PRESETS[preset].values()[name] for name in names})
    assert load_settings(typed(tmp_path, values[1:-1], version)) == PRESETS[preset]


def test_version_2_settings_keep_their_meaning():
    record = json.loads((KEPT / "v2.json").read_text())
    assert (record["version"], record["settings"]["families.rows"]) == (2, False)
    assert record["settings"].items() <= load_settings(KEPT / "v2.json").values().items()
    assert load_settings(KEPT / "v2.h5") == load_settings(KEPT / "v2.json")


@pytest.mark.parametrize("name", [*(f"v1{suffix}" for suffix in SUFFIXES), "v1-large.mat"])
def test_version_1_results_stay_readable(name):
    cube, expected = read_cube(KEPT / name), described()
    np.testing.assert_array_equal(cube.data, expected.data)
    for field in (*PER_BAND, "wavelength_units", "nodata", "default_bands", "description"):
        np.testing.assert_array_equal(getattr(cube, field), getattr(expected, field))
    assert cube.georeference.transform == expected.georeference.transform
    assert load_settings(KEPT / name) == load_settings(KEPT / "v1.json")


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "settings_reference.py"))
    page = script["PAGE"].read_text("utf-8")
    assert page == script["updated"](page), "run scripts/settings_reference.py"
    assert all(f"{path.rpartition('.')[2]}`" in page for path in Settings().values())


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (lambda: '"strength": ' + "[" * 400_000 + "]" * 400_000, "nested too deeply"),
        (lambda: '"strength": ' + "[" * 200 + "]" * 200, "give a number"),
        (lambda: '"strength": ' + "9" * 400, "over 30 digits"),
        (lambda: '"strength": 1e300', "over 30 digits"),
        (lambda: ",".join(f'"key{n}": 1' for n in range(100_000)), "over 1 MB"),
        (lambda: ",".join(f'"{n}": 1' for n in range(50_000)), "no setting '0'"),
    ],
)
def test_a_file_past_the_limits_is_refused_in_a_line(tmp_path, values, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        load_settings(typed(tmp_path, values()))
    assert len(str(caught.value)) < len(str(tmp_path)) + 100
