"""MATLAB, HDF5, NetCDF and NumPy files, as other programs write them."""

import json
import shutil
import struct
import sys

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import PIL.Image
import pytest
import scipy.io
import zarr
from made_up import counting, described
from rasterio.crs import CRS

from napari_mltl2p import read_cube, write_cube

DATA = counting()
WAVELENGTHS = np.linspace(400, 900, 6)


def save_v73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(node, field, inner)
        else:
            value = np.atleast_2d(value)
            if value.dtype.kind == "c":
                value = value.view([("real", "f8"), ("imag", "f8")])
            node = group.create_dataset(name, data=value.T, compression="gzip")
            kind = value.dtype.name if value.dtype.kind in "iu" else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[scipy.io.savemat, save_v73])
def mat(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "cube.mat", variables)
        return tmp_path / "cube.mat"

    return save


def test_matlab_cube_among_other_variables(mat):
    path = mat(map=DATA[..., 0], rgb=DATA[..., :3], scene={"hsi": DATA, "wl": WAVELENGTHS})
    cube = read_cube(path)
    np.testing.assert_array_equal(cube.data, DATA, strict=True)
    np.testing.assert_array_equal(cube.wavelengths, WAVELENGTHS)
    assert read_cube(path, variable="rgb").data.shape == (4, 5, 3)
    assert read_cube(path, variable="scene.hsi").data.shape == (4, 5, 6)


@pytest.mark.parametrize("names", [("nRow", "nCol"), ("lines", "cols")])
@pytest.mark.parametrize("shape", [(4, 5, 6), (20, 30, 9)])
def test_matlab_matrix_of_bands_and_pixels(mat, names, shape):
    data = counting(shape)
    matrix = np.stack([data[r, c] for c in range(shape[1]) for r in range(shape[0])], axis=1)
    for stored in (matrix, matrix.T):
        path = mat(Y=stored, nBand=224, **dict(zip(names, shape[:2], strict=True)))
        np.testing.assert_array_equal(read_cube(path).data, data)


def test_several_cubes_are_named_with_the_option(mat):
    path = mat(noisy=DATA, truth=DATA + 1)
    with pytest.raises(ValueError, match=r"--variable.*noisy \(4 × 5 × 6 uint16\), truth"):
        read_cube(path)
    with pytest.raises(ValueError, match=r"no cube named 'clean'.*noisy"):
        read_cube(path, variable="clean")
    assert read_cube(path, variable="truth").data[0, 0, 0] == 2


@pytest.mark.parametrize("shape", [(4, 5, 6), (20, 30, 9)])
def test_complex_matlab_data_are_refused(mat, shape):
    with pytest.raises(ValueError, match=r"cube\.mat.*complex"):
        read_cube(mat(z=counting(shape) * 1j))


def test_a_file_without_a_cube_says_so(mat):
    with pytest.raises(ValueError, match=r"cube\.mat holds no cube"):
        read_cube(mat(picture=DATA[..., 0], info={"n": 3}))


def test_a_cube_in_a_matlab_cell(tmp_path):
    cell = np.empty(2, object)
    cell[:] = "name", DATA
    scipy.io.savemat(tmp_path / "cube.mat", {"c": cell}, do_compression=True)
    np.testing.assert_array_equal(read_cube(tmp_path / "cube.mat").data, DATA)


def test_a_matlab_cell_of_bands(tmp_path):
    data, cell = counting((4, 5, 12)), np.empty(12, object)
    cell[:] = list(data.transpose(2, 0, 1))
    scipy.io.savemat(tmp_path / "cube.mat", {"bands": cell})
    np.testing.assert_array_equal(read_cube(tmp_path / "cube.mat").data, data)


def test_a_matlab_object_beside_the_cube_does_no_harm(tmp_path):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat(tmp_path / "ids.mat", {"i": np.zeros((6, 1), "uint32")})
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    opaque = (
        element(6, struct.pack("=II", 17, 0)) + names + (tmp_path / "ids.mat").read_bytes()[128:]
    )
    scipy.io.savemat(tmp_path / "cube.mat", {"cube": DATA})
    with (tmp_path / "cube.mat").open("ab") as file:
        file.write(element(14, opaque))
    np.testing.assert_array_equal(read_cube(tmp_path / "cube.mat").data, DATA)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_with_a_variable_a_band_as_gdal_writes_it(tmp_path, kind):
    data = counting((4, 5, 12), "int16")
    with netCDF4.Dataset(tmp_path / "cube.nc", "w", format=kind) as file:
        for name, centres in {"lat": 50.5 - np.arange(4), "lon": 10.5 + np.arange(5)}.items():
            file.createDimension(name, len(centres))
            file.createVariable(name, "f8", name)[:] = centres
        for band in range(12):
            variable = file.createVariable(f"Band{band + 1}", "i2", ("lat", "lon"), fill_value=-1)
            variable[:], variable.wavelength = data[..., band], str(400 + band)
    cube = read_cube(tmp_path / "cube.nc")
    np.testing.assert_array_equal(cube.data, data)
    assert cube.wavelengths.tolist() == list(range(400, 412))
    assert (cube.nodata, cube.georeference.transform) == (-1, (1, 0, 10, 0, -1, 51))


def test_neon_layout(tmp_path):
    with h5py.File(tmp_path / "neon.h5", "w") as file:
        group = file.create_group("SITE/Reflectance")
        group["Reflectance_Data"] = DATA
        group["Reflectance_Data"].attrs.update(Data_Ignore_Value=[-9999.0], Scale_Factor=[1e4])
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        group["Metadata/Spectral_Data/Wavelength"].attrs["Units"] = "nanometers"
        group["Metadata/Coordinate_System/EPSG Code"] = b"32611"
        group["Metadata/Coordinate_System/Map_Info"] = (
            "UTM, 1.000, 1.000, 257000.00, 4112000.0, 1.0, 1.0, 11, North, WGS-84, units=Meters, 0"
        )
    cube = read_cube(tmp_path / "neon.h5")
    assert (cube.nodata, cube.scale[0], cube.wavelength_units) == (-9999, 1e-4, "nm")
    assert cube.georeference.transform == (1, 0, 257000, 0, -1, 4112000)
    assert CRS.from_wkt(cube.georeference.crs).to_epsg() == 32611


def test_hdf5_fill_value_property(tmp_path):
    with h5py.File(tmp_path / "cube.h5", "w") as file:
        file.create_dataset("a/b", data=counting((4, 4, 6), ">i2"), fillvalue=-1)
    cube = read_cube(tmp_path / "cube.h5")
    assert (cube.nodata, cube.data.dtype) == (-1, np.int16)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
@pytest.mark.parametrize("order", [("y", "x", "band"), ("band", "y", "x"), ("band", "x", "y")])
def test_netcdf_follows_its_dimensions(tmp_path, kind, order):
    data = counting((6, 6, 6), "int16")
    with netCDF4.Dataset(tmp_path / "cube.nc", "w", format=kind) as file:
        file.createDimension("time", None)
        axes = {
            "y": 4995 - 10.0 * np.arange(6),
            "x": 1005 + 10.0 * np.arange(6),
            "band": WAVELENGTHS,
        }
        for name, values in axes.items():
            file.createDimension(name, 6)
            file.createVariable(name, "f8", name)[:] = values
        file["band"].units = "nm"
        file.createVariable("crs", "i4").crs_wkt = CRS.from_epsg(3035).to_wkt()
        variable = file.createVariable("radiance", "i2", ("time", *order), fill_value=-99)
        variable[0] = data.transpose([list(axes).index(name) for name in order])
        variable.setncatts({"scale_factor": 2.0, "add_offset": 1.0, "grid_mapping": "crs"})
    cube = read_cube(tmp_path / "cube.nc")
    np.testing.assert_array_equal(cube.data, data, strict=True)
    np.testing.assert_array_equal(cube.wavelengths, WAVELENGTHS)
    assert (cube.nodata, cube.scale[0], cube.offset[0]) == (-99, 2, 1)
    assert cube.georeference.transform == (10, 0, 1000, 0, -10, 5000)


def test_emit_layout_keeps_its_wavelengths_in_another_group(tmp_path):
    with netCDF4.Dataset(tmp_path / "emit.nc", "w") as file:
        file.geotransform = [10.0, 1, 0, 50, 0, -1]  # of another grid than the cube's
        for name, size in zip(("downtrack", "crosstrack", "bands"), DATA.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("reflectance", "f4", file.dimensions, fill_value=-9999)[:] = DATA
        group = file.createGroup("sensor_band_parameters")
        group.createVariable("wavelengths", "f4", "bands")[:] = WAVELENGTHS
        group.createVariable("good_wavelengths", "u1", "bands")[:] = [1, 1, 0, 1, 1, 1]
    cube = read_cube(tmp_path / "emit.nc")
    np.testing.assert_array_equal(cube.wavelengths, WAVELENGTHS)
    assert (cube.nodata, cube.good_bands.sum(), cube.georeference) == (-9999, 5, None)


def test_npz_and_fortran_order(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", x=DATA.transpose(2, 0, 1), wavelengths=WAVELENGTHS)
    np.save(tmp_path / "b.npy", np.asfortranarray(DATA.astype(">u2")))
    np.testing.assert_array_equal(read_cube(tmp_path / "a.npz").data, DATA)
    with pytest.warns(UserWarning, match="read as rows,columns,bands"):
        np.testing.assert_array_equal(read_cube(tmp_path / "b.npy").data, DATA, strict=True)


def test_a_doubtful_band_axis_is_asked_for(tmp_path):
    np.save(tmp_path / "cube.npy", counting((6, 4, 4)))
    with pytest.raises(ValueError, match=r"--axes.*looks like bands,rows,columns"):
        read_cube(tmp_path / "cube.npy")
    for axes in ("bands,rows,columns", "brc", "bsq"):
        assert read_cube(tmp_path / "cube.npy", axes=axes).data.shape == (4, 4, 6)
    with pytest.raises(ValueError, match="name the stored order"):
        read_cube(tmp_path / "cube.npy", axes="xyz")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    objects = np.full((2, 2, 2), Trap())
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", data=objects)
    with pytest.raises(ValueError, match="pickled"):
        read_cube(tmp_path / "a.npy")
    with pytest.raises(ValueError, match="no cube"):
        read_cube(tmp_path / "b.npz")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("suffix", [".mat", ".h5", ".npy", ".tif", ".npz", ".nc"])
def test_a_file_cut_short_anywhere_is_refused(tmp_path, suffix):
    path, data = tmp_path / f"cube{suffix}", counting((30, 30, 20), "float32")
    if suffix == ".npz":
        np.savez(path, data)
    elif suffix == ".nc":
        with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
            names = [file.createDimension(n, s) for n, s in zip("yxb", data.shape, strict=True)]
            file.createVariable("data", "f4", names)[:] = data
    else:
        write_cube(path, described(data))
    whole = path.read_bytes()
    for length in (0, 5, 100, 1000, len(whole) // 2, int(len(whole) * 0.9)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"cube\{suffix}"):
            read_cube(path, lazy=True)


@pytest.mark.parametrize("sizes", [{"lines": 4, "cols": 5}, {}])
@pytest.mark.parametrize("materials", [3, 6])
def test_abundances_are_not_the_cube(mat, sizes, materials):
    data, shares = counting((4, 5, 18)), counting((4, 5, materials))
    matrices = {n: a.reshape(20, -1, order="F").T for n, a in {"Y": data, "A": shares}.items()}
    np.testing.assert_array_equal(read_cube(mat(S_GT=shares, **matrices, **sizes)).data, data)


def test_a_filter_is_read_or_named(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=counting((4, 4, 6)), **hdf5plugin.Zstd())
    np.testing.assert_array_equal(read_cube(tmp_path / "a.h5").data, counting((4, 4, 6)))
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda _: False)
    with pytest.raises(ValueError, match=r"filter zstd.*pip install .napari-mltl2p\[filters\]"):
        read_cube(tmp_path / "a.h5")


def test_values_in_another_file(tmp_path):
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["group/cube"] = h5py.ExternalLink("real.h5", "/data")
    with pytest.raises(ValueError, match=r"external link to /data in real\.h5"):
        read_cube(tmp_path / "link.h5")
    layout = h5py.VirtualLayout((4, 4, 6), "f4")
    layout[:] = h5py.VirtualSource("real.h5", "data", (4, 4, 6))
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        file.create_virtual_dataset("cube", layout)
    with pytest.raises(ValueError, match=r"in real\.h5, which is missing"):
        read_cube(tmp_path / "virtual.h5")
    write_cube(tmp_path / "real.h5", counting((4, 4, 6)))
    cube = read_cube(tmp_path / "virtual.h5")
    np.testing.assert_array_equal(cube.data, counting((4, 4, 6)))
    with pytest.raises(ValueError, match="keeps its values elsewhere"):
        write_cube(tmp_path / "copy.h5", cube, format="source")


def test_an_endless_axis_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (2**31, 2**31, 8), "u1", chunks=(8, 8, 8))
    with pytest.raises(ValueError, match="the limit is 2147483647 rows"):
        read_cube(tmp_path / "a.h5", lazy=True)


def test_a_zarr_store_of_pickles_is_not_loaded(tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", shape=(4, 4, 6), dtype="u2", zarr_format=2)
    array[:] = counting((4, 4, 6))
    assert read_cube(tmp_path / "a.zarr").nodata is None
    described = json.loads((tmp_path / "a.zarr/.zarray").read_text())
    (tmp_path / "a.zarr/.zarray").write_text(
        json.dumps(described | {"compressor": {"id": "pickle"}})
    )
    with pytest.raises(ValueError, match="pickle"):
        read_cube(tmp_path / "a.zarr")


@pytest.mark.parametrize("axes", [{}, {"axes": [{"name": name} for name in "tczyx"]}])
def test_ome_zarr_names_its_axes(tmp_path, axes):
    stack = counting((2, 6, 3, 4, 5))
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    group.create_array("0", shape=stack.shape, dtype=stack.dtype)[:] = stack
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}]} | axes]
    cube = read_cube(tmp_path / "a.zarr", index={"time": 1, "depth": 2})
    np.testing.assert_array_equal(cube.data, stack[1, :, 2].transpose(1, 2, 0))


def test_an_ome_zarr_pyramid_opens_at_its_full_size(tmp_path):
    group, stack = zarr.create_group(tmp_path / "a.zarr", zarr_format=2), DATA.transpose(2, 0, 1)
    for level, values in enumerate((stack, stack[:, ::2, ::2])):
        group.create_array(str(level), shape=values.shape, dtype=values.dtype)[:] = values
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}, {"path": "1"}], "axes": [*"cyx"]}]
    np.testing.assert_array_equal((cube := read_cube(tmp_path / "a.zarr")).data, DATA)
    with pytest.warns(UserWarning, match="other levels of the copy still show the input"):
        write_cube(tmp_path / "b.zarr", cube, format="source")


def test_netcdf3_records_and_names_as_characters(tmp_path):
    names = [f"{nm} nm" for nm in range(600, 1200, 100)]
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in {"y": None, "x": 5, "band": 6, "length": 8}.items():
            file.createDimension(name, size)
        file.createVariable("line", "i1", "y")[:] = range(4)  # its values lie between the rows
        file.createVariable("cube", "i2", ("y", "x", "band"))[:] = DATA
        labels = file.createVariable("band_names", "S1", ("band", "length"))
        labels[:] = np.array(names, "S8").view("S1").reshape(6, 8)
    cube = read_cube(tmp_path / "a.nc")
    np.testing.assert_array_equal(cube.data, DATA)
    assert (list(cube.band_names), cube.wavelengths[-1]) == (names, 1100)
    with netCDF4.Dataset(
        write_cube(tmp_path / "b.nc", cube.with_data(-cube.data), format="source")
    ) as file:
        np.testing.assert_array_equal(file["cube"][:], -cube.data)
        assert file["line"][:].tolist() == [0, 1, 2, 3]


def test_a_refusal_says_what_the_file_is(tmp_path):
    zarr.create_group(store := tmp_path / "a.zarr")
    causes = {store / "zarr.json": "Open the store's folder"}
    for kind in ("zip", "tar"):
        causes[shutil.make_archive(tmp_path / "a", kind, store)] = f"{kind} archive. Unpack"
    for kind in ("png", "jpg", "bmp", "pgm"):
        PIL.Image.new("L", (4, 4)).save(tmp_path / f"a.{kind}")
        causes[tmp_path / f"a.{kind}"] = "one picture.*open the folder"
    for path, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            read_cube(path)


def test_numbers_written_as_a_row_of_characters(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in zip(("y", "x", "band"), (4, 5, 4), strict=True):
            file.createDimension(name, size)
        file.createVariable("rad", "i2", ("y", "x", "band"))[:] = DATA[..., :4]
        text = np.frombuffer(b"400, 500, 600, 700", "S1")
        file.createDimension("length", len(text))
        file.createVariable("wavelength", "S1", "length")[:] = text
    assert read_cube(tmp_path / "a.nc").wavelengths.tolist() == [400, 500, 600, 700]


def test_what_numpy_has_no_type_for_does_not_hide_the_cube(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"] = DATA
        odd = h5py.h5t.STD_I32LE.copy()
        odd.set_size(3)
        h5py.h5d.create(file.id, b"clock", odd, h5py.h5s.create_simple((2,)))
    np.testing.assert_array_equal(read_cube(tmp_path / "a.h5").data, DATA)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_values_never_written_are_missing_beside_a_missing_value(tmp_path, kind):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=kind) as file:
        for name, size in zip(("y", "x", "band"), DATA.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("rad", "f4", ("y", "x", "band"))[:3] = DATA[:3]
        file["rad"].missing_value = np.float32(7)
    cube = read_cube(tmp_path / "a.nc")
    np.testing.assert_array_equal(cube.data == cube.nodata, (DATA == 7) | (DATA[2].max() < DATA))


def test_attributes_that_hold_references_are_never_read(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"] = DATA
        file["cube"].attrs.update(nodata=7, origin=file["cube"].regionref[:1])
    names, read = [], h5py.AttributeManager.__getitem__
    monkeypatch.setattr(
        h5py.AttributeManager, "__getitem__", lambda of, name: names.append(name) or read(of, name)
    )
    assert read_cube(tmp_path / "a.h5").nodata == 7
    assert "origin" not in names  # some of them crash h5py


def test_packed_degrees_that_were_never_written_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in zip(("y", "x", "band"), DATA.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("rad", "f4", ("y", "x", "band"))[:] = DATA
        for name in ("lat", "lon"):
            file.createVariable(name, "i2", ("y", "x"))[:3] = 4000
            file[name].scale_factor = 0.01
    latitudes, _ = read_cube(tmp_path / "a.nc").geolocation
    np.testing.assert_array_equal(latitudes[:, 0], [40, 40, 40, np.nan])
