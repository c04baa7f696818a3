"""Ordinary files that are easily read as other numbers than they hold."""

import os
import pickle
import shutil
import sys

import h5py
import made_up_products as made
import netCDF4
import numpy as np
import PIL.Image
import pytest
import xarray
import zarr
from made_up import CF_SUFFIXES, SUFFIXES, counting, described, scene, write_envi, write_raster
from made_up_products import DATA, WAVELENGTHS

from napari_mltl2p import read_cube, restore, write_cube
from napari_mltl2p.io.formats import hdf5
from napari_mltl2p.io.lazy import sources, unpacked

NOISE = np.random.default_rng(0).normal(0, 0.002, (8, 8, 6)).astype("f4")


def test_noise_below_paces_valid_range_is_measured(tmp_path):
    path = made.pace_l1b(tmp_path)
    with netCDF4.Dataset(path, "r+") as file:
        for part in ("blue", "red", "SWIR"):
            values = file[f"observation_data/rhot_{part}"]
            values[0, 0, :3] = -0.004, 241, -999
            values.valid_min, values.valid_max = np.float32([0, 240])
    cube = read_cube(path)
    np.testing.assert_array_equal(cube.data[0, :3, 0], np.float32([-0.004, 241, cube.nodata]))


def test_noise_below_any_other_valid_range_is_reported(tmp_path):
    array = xarray.DataArray(NOISE, dims=("y", "x", "band"), attrs={"valid_range": [0.0, 1.0]})
    array.to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="just outside the file's valid range"):
        assert (np.isnan(read_cube(tmp_path / "a.nc").data) == (NOISE < 0)).all()


def test_hyperions_zeros_are_no_data_only_around_the_swath(tmp_path):
    clean, noisy = (4000 * values for values in scene())
    counts = noisy.astype("i2")
    counts[:, 14, 5] = counts[6, 6, 7] = counts[:3, :4] = counts[..., 10] = 0
    for band in range(12):
        write_raster(tmp_path / f"EO1H0230342004245110PY_B{band + 8:03}_L1T.TIF", counts[..., band])
    cube = read_cube(tmp_path, lazy=True)
    missing = np.zeros(counts.shape, bool)
    missing[:3, :4] = missing[..., 10] = True
    assert (cube.data[:, 14, 5] == 1).all()
    assert ((np.asarray(cube.data) == cube.nodata) == missing).all()
    restored = restore(np.asarray(cube.data), nodata=cube.nodata).clean
    assert abs(restored - clean)[:, 14, 5].max() < 160


def test_prismas_clipped_zeros_are_measured_and_a_copy_keeps_them(tmp_path):
    with h5py.File(path := made.prisma(tmp_path), "r+") as file:
        stored = file[name := "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube"]
        stored[0, :, 0] = stored[2, 5, 2] = 0
        before = stored[:]
    cube = read_cube(path)
    assert (cube.data[0, 0, 0], cube.data[2, 2, 0]) == (0, 1)
    with h5py.File(write_cube(tmp_path / "copy.he5", cube, format="source")) as file:
        np.testing.assert_array_equal(file[name], before)


@pytest.mark.parametrize("gap", ["_", "-", "", "  "])
def test_envi_keys_are_known_by_their_letters(tmp_path, gap):
    more = "Byte Order = 1\nheader offset = 3\ndata ignore value = 7".replace(" ", "_")
    more = more.replace("_=_", " = ").replace("_", gap) + "\nmy_key = 1"
    cube = read_cube(write_envi(tmp_path, DATA.astype(">u2"), more=more, skip=3))
    np.testing.assert_array_equal(cube.data, DATA)
    assert (cube.nodata, cube.header) == (7, {"my_key": "1"})


def test_quoted_values_in_a_header(tmp_path):
    more = 'data ignore value = "7"\nwavelength = "{400, 500}"'
    cube = read_cube(write_envi(tmp_path, DATA[..., :2], more=more))
    assert (cube.nodata, cube.wavelengths.tolist()) == (7, [400, 500])


def test_decimal_commas_in_a_header(tmp_path):
    points = (
        "map info = {UTM, 1, 1, 500000.5, 4100000.5, 30.0, 2.5, 11, North, WGS-84, rotation=1.5}\n"
        "wavelength = {400.5, 410, 420.25}\nfwhm = {5.5; 5.5; 5.5}\ndata ignore value = -9.5\n"
        "reflectance scale factor = 100.0"
    )
    data, text = DATA[..., :3].astype("f4"), points.replace(".", ",")
    cube = read_cube(write_envi(tmp_path, data, more=text))
    assert cube.georeference == read_cube(write_envi(tmp_path, data, more=points)).georeference
    assert (cube.wavelengths.tolist(), cube.fwhm[2]) == ([400.5, 410, 420.25], 5.5)
    assert (cube.nodata, cube.scale[0]) == (-9.5, 0.01)


def test_commas_without_blanks_still_part_numbers(tmp_path):
    more = "map info = {UTM, 1,1, 500000, 4100000, 30,30, 11, North, WGS-84}"
    assert read_cube(write_envi(tmp_path, DATA, more=more)).georeference.transform[0] == 30


@pytest.mark.parametrize(
    "field",
    [
        "map info = {UTM,1,1,500000,5,4100000,5,30,0,30,0,11,North,WGS-84}",
        "reflectance scale factor = 10,000",
    ],
)
def test_commas_that_could_mean_either_are_left_out(tmp_path, field):
    with pytest.warns(UserWarning, match="makes no sense"):
        cube = read_cube(write_envi(tmp_path, DATA, more=field))
    assert cube.georeference is cube.scale is None


def test_prismas_lines_can_be_made_columns(tmp_path):
    with h5py.File(path := made.prisma_l1(tmp_path), "r+") as file:
        for name in ("Latitude", "Longitude"):
            file[f"HDFEOS/SWATHS/PRS_L1_HCO/Geolocation Fields/{name}_VNIR"] = made.LATITUDE
    cube = read_cube(path, axes="columns,bands,rows")
    np.testing.assert_array_equal(cube.data, DATA.transpose(1, 0, 2))
    np.testing.assert_array_equal(cube.geolocation[0], made.LATITUDE.T)
    with pytest.raises(ValueError, match="only its rows and columns can change places"):
        read_cube(path, axes="bands,rows,columns")


@pytest.mark.parametrize(("start", "pictures"), [("GF5_AHSI_E1_N2_L1", 6), ("scan", 3)])
def test_quicklooks_are_not_the_cube_of_their_folder(tmp_path, start, pictures):
    for number in range(pictures):
        PIL.Image.new("L", (5, 4)).save(tmp_path / f"{start}_{number}.jpg")
    write_raster(tmp_path / f"{start}_VN.tif", counting((6, 6, 6)))
    write_raster(tmp_path / f"{start}_SW.geotiff", counting((6, 6, 6)))
    with pytest.raises(ValueError, match=r"holds 2 cubes.*_SW\.geotiff"):
        read_cube(tmp_path)


@pytest.mark.parametrize("has_nominal", [False, True])
def test_pace_level_2_with_its_own_wavelengths(tmp_path, has_nominal):
    with netCDF4.Dataset(path := tmp_path / "PACE_OCI.L2.OC_AOP.V3_2.nc", "w") as file:
        grid = map(file.createDimension, ("number_of_lines", "pixels_per_line"), DATA.shape)
        bands, own = (
            file.createGroup("sensor_band_parameters"),
            file.createGroup("geophysical_data"),
        )
        lists = [(bands, "wavelength", np.arange(300, 320)), (own, "wavelength", WAVELENGTHS + 0.4)]
        for group, name, values in lists + [(bands, "wavelength_3d", WAVELENGTHS)] * has_nominal:
            group.createDimension(name, len(values))
            group.createVariable(name, "f8", name)[:] = values
        own.createVariable("Rrs", "i2", [*(axis.name for axis in grid), "wavelength"])[:] = DATA
    cube = read_cube(path)
    assert (cube.product, cube.data.shape) == ("PACE OCI L2", DATA.shape)
    np.testing.assert_array_equal(cube.wavelengths, WAVELENGTHS + 0.4)


def pds(path, data, more=""):
    path.write_bytes(data.astype("<f4").transpose(0, 2, 1).tobytes())
    sizes = "LINES = {}\nLINE_SAMPLES = {}\nBANDS = {}".format(*data.shape)
    path.with_suffix(".lbl").write_text(
        f'PDS_VERSION_ID = PDS3\n{more}\n^IMAGE = "{path.name}"\nOBJECT = IMAGE\n{sizes}\n'
        "SAMPLE_TYPE = PC_REAL\nSAMPLE_BITS = 32\nBAND_STORAGE_TYPE = LINE_INTERLEAVED\n"
        "END_OBJECT = IMAGE\nEND\n"
    )
    return path


def test_crisms_wavelengths_are_in_the_file_that_its_label_names(tmp_path):
    name = "CDR490947778566_WA0000000L_3.IMG"
    more = f'MRO:WAVELENGTH_FILE_NAME = "{name}"'
    path = pds(tmp_path / "frt00003e12_07_if166l_trr3.img", DATA, more)
    with pytest.warns(UserWarning, match=f"They are in {name}"):
        assert read_cube(path).wavelengths is None
    frame = WAVELENGTHS + np.array([9, 1, 0, 0, 9])[None, :, None]
    frame[..., 0] = 65535
    pds(tmp_path / name.lower(), frame)
    cube = read_cube(tmp_path)
    assert cube.wavelengths.tolist() == [0, *WAVELENGTHS[1:]]
    assert cube.good_bands.tolist() == [False] + [True] * 11


def test_enmap_l1b_takes_the_rpcs_of_each_detectors_middle_band(tmp_path):
    def model(band):
        axes = ("ROW", "COL", "LAT", "LONG", "HEIGHT")
        terms = {f"{a}_{k}": band + at for at, a in enumerate(axes) for k in ("OFF", "SCALE")}
        for series in ("ROW_NUM", "ROW_DEN", "COL_NUM", "COL_DEN"):
            terms |= {f"{series}_{term:02}": term for term in range(1, 21)}
        return f"<bandID>{''.join(f'<{k}>{v}</{k}>' for k, v in terms.items())}</bandID>"

    start = tmp_path / "ENMAP01-____L1B-DT01"
    models = "".join(map(model, range(12)))
    start.with_name(f"{start.name}-METADATA.XML").write_text(
        f"<a><product><navigation><RPC>{models}</RPC></navigation></product></a>"
    )
    for detector, bands, middle in (("VNIR", slice(5), 2), ("SWIR", slice(5, 12), 8)):
        path = start.with_name(f"{start.name}-SPECTRAL_IMAGE_{detector}.TIF")
        write_raster(path, DATA[..., bands], crs=None, transform=None)
        rpc = read_cube(write_cube(tmp_path / f"{detector}.tif", read_cube(path))).georeference.rpc
        assert (float(rpc["LINE_OFF"]), float(rpc["SAMP_SCALE"])) == (middle, middle + 1)
        assert [*map(float, rpc["SAMP_DEN_COEFF"].split())] == [*range(1, 21)]


def aged(folder):
    for path in (folder, *folder.rglob("*")):
        os.utime(path, (1e9, 1e9))


@pytest.mark.parametrize("change", ["replaced", "rewritten", "removed"])
@pytest.mark.parametrize("options", [{"zarr_format": 2}, {}, {"shards": (4, 5, 12)}])
def test_a_zarr_store_that_changes_under_a_lazy_cube_is_noticed(tmp_path, change, options):
    path = tmp_path / "a.zarr"
    zarr.create_array(path, data=DATA, chunks=(2, 5, 6), **options)
    aged(path)
    cube = read_cube(path, lazy=True, axes="rcb")
    np.testing.assert_array_equal(cube.data, DATA)
    if change == "rewritten":
        zarr.open_array(path, mode="r+")[3] = 0
    else:
        shutil.rmtree(path)
    if change == "replaced":
        zarr.create_array(path, data=DATA + 1)
    with pytest.raises(ValueError, match="has changed or gone"):
        cube.data[2:]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has names that are no Unicode")
@pytest.mark.parametrize("name", [b"gr\xf6\xdfe.v1", b"\xe9t\xe9/a", b"a" * 251])
@pytest.mark.parametrize("suffix", SUFFIXES + CF_SUFFIXES[:1])
def test_any_name_opens(tmp_path, name, suffix):
    (path := tmp_path / os.fsdecode(name + suffix.encode())).parent.mkdir(exist_ok=True)
    write_cube(tmp_path / f"plain{suffix}", given := described(), dtype="source")
    for file in tmp_path.glob("plain.*"):
        file.rename(path.with_suffix(file.suffix))
    cube = read_cube(path)
    np.testing.assert_array_equal(cube.data, given.data)
    assert cube.georeference.transform == given.georeference.transform


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has names that are no Unicode")
def test_a_geotiff_with_a_latin_1_name_keeps_its_sidecar_and_is_copied(tmp_path):
    path = write_raster(tmp_path / "a.tif", DATA, crs=None, transform=None, compress="deflate")
    path = path.rename(tmp_path / os.fsdecode(b"\xf6.tif"))
    path.with_suffix(".tfw").write_text("2\n0\n0\n-2\n11\n19\n")
    cube = read_cube(path)
    copy = write_cube(
        tmp_path / os.fsdecode(b"\xe4.tif"), cube.with_data(DATA + 1), format="source"
    )
    np.testing.assert_array_equal(read_cube(copy).data, DATA + 1)
    assert read_cube(copy).georeference.transform == (2, 0, 10, 0, -2, 20)


@pytest.fixture
def deflated(tmp_path, monkeypatch):
    """A cube of several blocks, its values, and the number of those that each read decodes."""
    for module in (sources, unpacked):
        monkeypatch.setattr(module, "LEAST_BLOCK", 200)
    values, decoded, read = counting((11, 13, 7), ">f4"), [], hdf5.DatasetSource.read
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=values, chunks=(4, 3, 2), compression="gzip")

    def counted(source, key):
        decoded.append((part := read(source, key)).size)
        return part

    monkeypatch.setattr(hdf5.DatasetSource, "read", counted)
    return read_cube(tmp_path / "a.h5", lazy=True, axes="rcb").data, values, decoded


def test_compressed_values_are_decoded_at_most_twice(deflated):
    data, values, decoded = deflated
    for key in [np.s_[:], np.s_[3:9, ::5, 6], np.s_[::-2, 2:, 1:6:2], *range(11)] * 3:
        np.testing.assert_array_equal(data[key], values[key])
    assert sum(decoded) == 2 * values.size
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(data)), values)


def test_a_full_disk_only_makes_them_slower(deflated, monkeypatch):
    data, values, decoded = deflated
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Disk", (), {"free": 0}))
    for _ in range(3):
        np.testing.assert_array_equal(data, values)
    assert sum(decoded) == 3 * values.size


@pytest.mark.parametrize("interleave", ["band", "pixel", None])
def test_kept_tiles_and_chunks_are_the_files_own(tmp_path, monkeypatch, interleave):
    for module in (sources, unpacked):
        monkeypatch.setattr(module, "LEAST_BLOCK", 200)
    values, path = counting((35, 40, 5)), tmp_path / ("a.tif" if interleave else "a.zarr")
    if interleave:
        tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
        write_raster(path, values, compress="deflate", interleave=interleave, **tiles)
    else:
        zarr.create_array(path, data=values, chunks=(16, 16, 2))
    data = read_cube(path, lazy=True, axes=None if interleave else "rcb").data
    for key in [np.s_[:], np.s_[10:34:3, 15:, 1:4]] * 2:
        np.testing.assert_array_equal(data[key], values[key])
    monkeypatch.setattr(type(data.source), "read", None)
    np.testing.assert_array_equal(data, values)
