import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
import xarray
from made_up import contents, counting, described, scene, with_undeclared_fill, write_envi

from napari_mltl2p import Cube, Settings, lab, load_settings, read_cube, restore, write_cube
from napari_mltl2p.cli import main, options

CLEAN, NOISY = scene()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder; gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


def test_restore_gives_what_the_api_gives_with_the_metadata(run):
    noisy = NOISY.copy()
    noisy[:2, :3] = 7
    write_cube("in.hdr", described(noisy))
    status, printed = run("restore in.hdr -o out.tif --set strength=1.5 --stripes --residual")
    assert status == 0
    assert "phase 2" in printed
    expected = restore(noisy, settings=Settings(strength=1.5), nodata=7)
    clean, stripes, residual = (read_cube(f"out{part}.tif") for part in ("", "_S", "_residual"))
    np.testing.assert_allclose(clean.data, expected.clean, atol=1e-6)
    np.testing.assert_allclose(
        (clean.data + stripes.data + residual.data)[2:], noisy[2:], atol=1e-5
    )
    assert (clean.nodata, clean.data[0, 0, 0], clean.wavelengths[0]) == (7, 7, 400.5)
    assert clean.georeference.transform == described().georeference.transform
    assert (clean.record["source"], stripes.record["part"]) == ("in.hdr", "S")


def test_a_result_repeats_its_run(run):
    write_cube("in.npy", NOISY)
    assert run("settings --set strength=2 --set angle=0 -o tuned.json")[0] == 0
    assert run("restore in.npy -o a.mat --settings tuned.json -q") == (0, "")
    assert run("restore in.npy -o b.h5 --settings a.mat")[0] == 0
    assert load_settings("b.h5") == Settings(strength=2, angle=0)
    np.testing.assert_array_equal(read_cube("a.mat").data, read_cube("b.h5").data)


def test_reading_and_writing_options(run):
    counts = (NOISY * 1000).astype("uint16")
    scipy.io.savemat("in.mat", {"a": counts.transpose(2, 0, 1), "b": counts})
    status, printed = run("restore in.mat -o out.hdr")
    assert status == 1
    assert "--variable" in printed
    line = "restore in.mat -o out.hdr --variable a --axes brc --rows 4: --bands :10 --dtype source"
    assert run(line)[0] == 0
    saved = read_cube("out.hdr").data
    assert saved.dtype == np.uint16
    np.testing.assert_array_equal(saved, restore(counts[4:, :, :10]).clean.round())


def test_a_batch_goes_on_past_a_bad_file_and_can_be_resumed(run, tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.bil", "b.tif", "c.npy"):
        write_cube(f"in/{name}", NOISY)
    os.truncate("in/b.tif", 5000)
    (tmp_path / "in" / "notes.txt").write_text("no cube")
    status, printed = run("restore in in/a.bil -o out")
    assert status == 1
    assert "b.tif is truncated" in printed
    assert "2 restored, 1 failed: b.tif" in printed
    assert sorted(file.name for file in Path("out").iterdir()) == ["a.hdr", "a.img", "c.npy"]
    write_cube("in/b.tif", NOISY, overwrite=True)
    status, printed = run("restore in -o out --skip-existing")
    assert status == 0
    assert "1 restored, 2 skipped, 0 failed" in printed


def test_a_terminal_gets_bars_and_a_log_none(run, monkeypatch):
    for name in ("a.npy", "b.npy"):
        write_cube(name, NOISY)
    assert "\r" not in run("restore a.npy -o log")[1]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    printed = run("restore a.npy b.npy -o terminal")[1]
    assert "\rcubes" in printed and "b.npy: phase 2, iteration" in printed and "left]" in printed


def test_a_report_holds_all_that_it_shows_and_puts_the_doubtful_first(run):
    write_cube("a.npy", Cube(NOISY, np.arange(12), wavelength_units="<script>"))
    write_cube("b&c.npy", with_undeclared_fill(NOISY))
    line = "restore a.npy b&c.npy absent.npy -o out --report out/r.html --set strength=1.25"
    assert run(line)[0] == 1
    page = Path("out/r.html").read_text("utf-8")
    assert re.findall(r"<h2 id.*?>(.*?)<", page) == [
        "absent.npy: failed",
        "b&amp;c.npy: restored",
        "a.npy: restored",
    ]
    for text in ("looks like a fill", "The worst band", "MNF", "Liu, Yu", "<td>1.25", "&lt;script"):
        assert text in page
    addresses = re.findall(r'(?:src|href)="(.*?)"', page)
    assert "<script" not in page and all(a.startswith(("#", "data:image/png")) for a in addresses)
    status, printed = run(f"{line} --skip-existing")
    assert (status, "r.html exists" in printed) == (1, True)
    assert Path("out/r.html").read_text("utf-8") == page


def test_a_report_stacks_the_pictures_of_a_short_wide_capture(run):
    for name, data, is_wide in (("a", NOISY, False), ("b", np.tile(NOISY[:10], (1, 2, 1)), True)):
        write_cube(f"{name}.npy", data)
        assert run(f"restore {name}.npy -o out --report {name}.html")[0] == 0
        assert ('class="pictures wide"' in Path(f"{name}.html").read_text("utf-8")) == is_wide


def test_a_folder_of_bands_is_one_cube(run, tmp_path):
    (tmp_path / "leaf").mkdir()
    for band in range(NOISY.shape[2]):
        tifffile.imwrite(f"leaf/{band}.tif", NOISY[..., band])
    assert run("restore leaf -o out --format h5")[0] == 0
    np.testing.assert_allclose(read_cube("out/leaf.h5").data, restore(NOISY).clean, atol=1e-5)


def test_no_file_is_lost(run, tmp_path):
    for name in ("a.npy", "a.mat", "taken.npy"):
        write_cube(name, NOISY)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for line, cause in {
        "restore a.npy -o taken.npy": "--overwrite",
        "restore a.npy -o . --overwrite": "would replace the input",
        "restore a.npy a.mat -o out --format tif --overwrite": "would both be",
    }.items():
        status, printed = run(line)
        assert status == 1
        assert cause in printed
    assert all(file.read_bytes() == content for file, content in before.items())


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("restore absent.hdr -o out.hdr", 1, "no file absent.hdr"),
        ("restore in.npy -o out.png", 1, "end it in .hdr"),
        ("restore in.npy in2.npy -o out.tif", 1, "need a folder"),
        ("restore in.npy -o out.tif --set strenght=2", 1, "Did you mean 'strength'"),
        ("restore in.npy -o out.tif --set strength=99", 1, "from 0.1 to 4"),
        ("restore in.npy -o out.tif --settings in.npy", 1, "holds no settings"),
        ("restore in.npy -o out.tif --rows 0:99", 1, "within 0:24"),
        ("restore in.npy -o out.tif --memory 1MB", 1, "MB"),
        ("restore in.npy -o out.tif --memory lots", 2, "like 2GB"),
        ("restore in.npy -o out.tif --preset paper --settings s.json", 2, "not allowed with"),
        ("restore in.npy -o out.tif --report in.npy --overwrite", 1, "in .html"),
        ("clean", 1, "no file or command clean"),
        ("restor in.npy -o out.tif", 2, "Did you mean 'restore'"),
        ("restore in.npy -o out.tif --set gamma=2", 1, "'phase1.gamma' or 'phase2.gamma'"),
    ],
)
def test_a_mistake_is_explained(run, line, status, cause):
    write_cube("in.npy", NOISY)
    actual, printed = run(line)
    assert actual == status
    assert cause in printed
    assert list(Path().iterdir()) == [Path("in.npy")]


def test_memory_sizes():
    sizes = [options.memory_size(text) for text in ("2GB", "1.5 GiB", "500m")]
    assert sizes == [2 * 10**9, 3 * 2**29, 5 * 10**8]


def test_simulate_then_score(run):
    write_cube("clean.hdr", Cube(CLEAN, np.arange(12) + 500))
    assert run("simulate clean.hdr -o noisy.h5 --case case1 --set sigma=.05 --seed 3")[0] == 0
    noisy = read_cube("noisy.h5")
    expected = lab.simulate(CLEAN, lab.CASES["case1"].changed({"sigma": 0.05}), rng=3).noisy
    np.testing.assert_array_equal(noisy.data, expected)
    assert (noisy.record["seed"], noisy.wavelengths[0]) == (3, 500)
    figures = json.loads(run("score noisy.h5 clean.hdr --json")[1])
    assert figures["MPSNR"] == pytest.approx(lab.mpsnr(expected, CLEAN))
    assert f"MPSNR  {figures['MPSNR']:.4f} dB" in run("score noisy.h5 clean.hdr")[1]
    write_cube("other.npy", counting())
    assert "shapes differ" in run("score other.npy clean.hdr")[1]


def test_simulate_records_the_random_instrument(run):
    write_cube("clean.hdr", Cube(CLEAN))
    assert run("simulate clean.hdr -o noisy.hdr --case random --seed 5 --set sigma=.05")[0] == 0
    noisy = read_cube("noisy.hdr")
    noise = lab.Noise().changed(noisy.record["settings"])
    assert noise == lab.Noise.random(5).changed({"sigma": 0.05})
    again = lab.simulate(CLEAN, noise, rng=noisy.record["seed"])
    np.testing.assert_array_equal(noisy.data, again.noisy)
    assert "seed is -1" in run("simulate clean.hdr -o other.hdr --case random --seed -1")[1]


def test_info_shows_every_cube_and_goes_on(run):
    write_cube("a.hdr", described())
    scipy.io.savemat("b.mat", {"noisy": NOISY, "truth": CLEAN})
    status, printed = run("info absent.tif a.hdr b.mat")
    assert status == 1
    for fact in ("absent.tif", "4 × 5 × 6", "400.5 to 450.5 nm", "UTM zone 33N", "noisy", "truth"):
        assert fact in printed


def test_the_window_says_when_there_is_no_display(run, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    write_cube("in.npy", NOISY)
    status, printed = run("in.npy")
    assert status == 1
    assert "no display" in printed


# The program itself, which says at its end whether it imported a GUI.
PROGRAM = """
import signal, sys
from napari_mltl2p.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start with it ignored
status = main()
print([name for name in ("napari", "qtpy", "PyQt6") if name in sys.modules])
sys.exit(status)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_runs_without_qt_and_stops_cleanly(tmp_path, stop):
    write_cube(tmp_path / "in.hdr", scene((64, 64, 16))[1])
    endless = "--preset paper --set phase1.iterations=1000"
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *f"restore in.hdr -o out/a.hdr {endless}".split()],
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name != "DISPLAY"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if "phase 1" in line)
        process.send_signal(stop)
        imported, errors = process.communicate(timeout=60)
    assert (process.returncode, imported.strip()) == (130, "[]")
    assert "Stopped" in errors
    assert "Traceback" not in errors
    assert not list((tmp_path / "out").iterdir())


def test_a_time_is_picked_and_restored_in_a_copy(run):
    series = xarray.DataArray(np.stack([CLEAN, NOISY]), dims=("time", "y", "x", "band"))
    series.to_dataset(name="rad").to_netcdf("in.nc")
    assert "2 along time" in run("info in.nc")[1]
    status, printed = run("restore in.nc -o out.tif")
    assert (status, "--index time=0" in printed) == (1, True)
    assert run("restore in.nc -o out --index time=1 --format source --stripes")[0] == 0
    assert sorted(file.name for file in Path("out").iterdir()) == ["in.nc", "in_S.h5"]
    saved = xarray.load_dataarray("out/in.nc")
    np.testing.assert_array_equal(saved[0], CLEAN)
    np.testing.assert_allclose(saved[1], restore(NOISY).clean, atol=1e-5)
    assert load_settings("out/in.nc") == Settings()
    for line, cause in {
        "-o out --format source": "exists",
        "-o . --format source --overwrite": "would replace the input",
        "-o new.tif --format source": "must end in '.nc'",
        "-o new.nc --format source --dtype uint8": "keeps its type",
    }.items():
        status, printed = run(f"restore in.nc --index 1 {line}")
        assert (status, cause in printed, "phase" in printed) == (1, True, False)


def test_a_batch_takes_stores_and_leaves_references_aside(run):
    Path("in").mkdir()
    for name in ("a.zarr", "b.hdr", "darkReference.hdr", "b_mask.npy"):
        write_cube(f"in/{name}", NOISY)
    status, printed = run("restore in -o out")
    assert (status, "left aside, unless named: b_mask.npy, darkReference.hdr" in printed) == (
        0,
        True,
    )
    assert sorted(file.name for file in Path("out").iterdir()) == ["a.zarr", "b.hdr", "b.img"]
    assert run("restore in/b.hdr -o out/a.zarr --overwrite")[0] == 0
    assert read_cube("out/a.zarr").record["source"] == "b.hdr"


def test_a_disk_that_ignores_case(run, tmp_path, monkeypatch):
    write_envi(tmp_path, NOISY, names=("SCENE.HDR", "SCENE.IMG"))
    before, stat, open_file = contents(tmp_path), os.stat, Path.open

    def on_disk(path):
        name = str(path).rpartition(os.sep)[2].upper()
        return tmp_path / name if name in before else path

    monkeypatch.setattr(os, "stat", lambda path, **more: stat(on_disk(path), **more))
    monkeypatch.setattr(Path, "open", lambda path, *a, **k: open_file(on_disk(path), *a, **k))
    monkeypatch.setattr("h5py.is_hdf5", lambda _: False)
    for name in ("SCENE.HDR", "scene.hdr", "Scene.img"):
        np.testing.assert_array_equal(read_cube(name).data, NOISY)
    for out in ("scene.hdr", "scene.img", "scene.hdr --format source"):
        status, printed = run(f"restore SCENE.HDR --overwrite -o {out}")
        assert (status, "would replace the input" in printed) == (1, True)
    assert contents(tmp_path) == before


def test_starting_up_loads_no_heavy_reader():
    script = "import sys, napari_mltl2p.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "napari_mltl2p.io.formats.zarr" in loaded.stdout.split()
    assert not {"astropy", "netCDF4", "pyproj", "rasterio", "xarray", "zarr"} & {
        *loaded.stdout.split()
    }
