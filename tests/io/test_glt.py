"""A flight's look-up table: read, found beside a cube, and kept through a crop."""

import pickle
import warnings

import h5py
import numpy as np
import pytest
from made_up import CF_SUFFIXES, SUFFIXES, counting, write_envi, write_raster

from napari_mltl2p import Cube, read_cube, write_cube
from napari_mltl2p.io import read_glt, with_glt
from napari_mltl2p.io.listing import cubes_in

DATA = counting((4, 5, 6), "f4")
TABLE = np.stack(np.meshgrid(np.arange(1, 6), np.arange(11, 15)), axis=2).astype("i4")
TABLE[0, 0], TABLE[2, 3], TABLE[3, 1] = 0, (-3, -13), (-2, -9999)
NAMES = "band names = {GLT Sample Lookup, GLT Line Lookup}\n"
PLACE = "map info = {{UTM, 1, 1, {}, 4100000, 5, 5, 11, North, WGS-84}}\n"
NG, CLASSIC = "ang20170228t170016", "f100520t01p00r08rdn_b"


def envi(folder, name, data, more=""):
    folder.mkdir(exist_ok=True)
    return write_envi(folder, data, "bil", more, (f"{name}.hdr", name))


@pytest.mark.parametrize(
    ("cube", "table"),
    [
        (f"{NG}_rdn_v2p5_img", f"{NG}_rdn_v2p5_glt"),
        (f"{NG}_corr_v1c_img", f"{NG}_ort_glt"),
        (f"{CLASSIC}_sc01_ort_img", f"{CLASSIC}_ort_glt"),
        ("drone", "drone_glt"),
    ],
)
def test_a_table_beside_a_flight_is_found(tmp_path, cube, table):
    envi(tmp_path, "ang20170228t180000_ort_glt", TABLE + 1)
    envi(tmp_path, table, TABLE, NAMES)
    header = envi(tmp_path, cube, DATA)
    for path in (header, header.with_suffix(""), tmp_path):
        found = read_cube(path)
        assert (found.glt == TABLE).all()
        assert found.glt_source == f"{table}.hdr"


def test_reflectance_finds_the_table_of_its_radiance(tmp_path):
    envi(tmp_path / f"{NG}_rdn_v2", f"{NG}_rdn_v2_glt", TABLE)
    header = envi(tmp_path / f"{NG}_rfl_v2", f"{NG}_corr_v2_img", DATA)
    assert (read_cube(header).glt == TABLE).all()


def test_the_table_inside_a_neon_file_is_found(tmp_path):
    with h5py.File(tmp_path / "neon.h5", "w") as file:
        for part in ("Integer", "Decimal"):
            file[f"CRBU/Radiance/Radiance{part}Part"] = DATA.astype("i2")
        file["CRBU/Radiance/RadianceDecimalPart"].attrs["Scale_Factor"] = 50000
        stored = np.where(TABLE == 0, -9999, TABLE)
        file["CRBU/Radiance/Metadata/Ancillary_Rasters/GLT_Data"] = stored
    assert (read_cube(tmp_path / "neon.h5").glt == TABLE).all()
    assert (read_glt(tmp_path / "neon.h5") == TABLE).all()


def test_a_table_reads_alike_from_any_file(tmp_path):
    swapped = "band names = {GLT Line Lookup, GLT Sample Lookup}"
    np.save(tmp_path / "first.npy", TABLE.transpose(2, 0, 1))
    with h5py.File(tmp_path / "av3.nc", "w") as file:
        for at, name in enumerate(("sample", "line")):
            file[f"geolocation_lookup_table/{name}"] = TABLE[..., at]
    for path in (
        envi(tmp_path, "swapped", TABLE[..., ::-1].astype(">i2"), f"byte order = 1\n{swapped}"),
        write_raster(tmp_path / "floats.tif", np.where(TABLE == 0, np.nan, TABLE)),
        tmp_path / "first.npy",
        tmp_path / "av3.nc",
    ):
        assert read_glt(path).dtype == np.int32
        assert (read_glt(path) == TABLE).all()


@pytest.mark.parametrize(
    ("stored", "more", "cause"),
    [
        (TABLE[:3], "", "3 × 5 pixels, but the cube has 4 × 5"),
        (TABLE, PLACE.format(600000), "another place"),
        (TABLE + 0.5, "", "whole samples"),
        (DATA, "", "has two"),
    ],
)
def test_a_misfit_is_refused_if_given_and_left_if_found(tmp_path, stored, more, cause):
    header = envi(tmp_path, f"{NG}_rdn_img", DATA, PLACE.format(500000))
    table = envi(tmp_path, f"{NG}_ort_glt", stored, more)
    with pytest.raises(ValueError, match=cause):
        read_cube(header, glt=table)
    with warnings.catch_warnings(action="error"):
        assert read_cube(header, glt=False).glt is None
    with pytest.warns(UserWarning, match=f"No look-up table is used.*{cause}"):
        assert read_cube(header).glt is None


def test_an_array_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="is 3 × 5 × 2, but the cube calls for 4 × 5 × 2"):
        Cube(DATA, glt=TABLE[:3])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_table_follows_a_crop_with_its_values(tmp_path, lazy):
    envi(tmp_path, "a_glt", TABLE)
    cube = pickle.loads(pickle.dumps(read_cube(envi(tmp_path, "a", DATA), lazy=lazy)))
    crop = cube.crop(slice(1, 4), slice(2, 5), slice(3, 5))
    assert np.array_equal(crop.glt, TABLE[1:4, 2:5])
    assert with_glt(crop, None).glt is None


@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES)
def test_a_cube_with_a_table_saves(tmp_path, suffix):
    write_cube(tmp_path / f"a{suffix}", Cube(DATA, glt=TABLE, glt_source="b"))
    assert read_cube(tmp_path / f"a{suffix}").glt is None


def test_a_table_is_no_cube_to_restore(tmp_path):
    tables = [envi(tmp_path, "lookup", TABLE, NAMES), envi(tmp_path, "glt", TABLE)]
    tables.append(write_raster(tmp_path / "b_GLT.tif", TABLE))
    assert cubes_in(tmp_path) == ([], sorted(tables))
    cube = envi(tmp_path, "two_bands", TABLE)
    assert cubes_in(tmp_path)[0] == [cube]
