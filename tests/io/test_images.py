"""TIFF files and folders of images, as other programs write them."""

import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile
from made_up import counting, envi_header, write_raster

from napari_mltl2p import read_cube, write_cube
from napari_mltl2p.cli import main
from napari_mltl2p.scale.naming import cubes_in

DATA = counting((40, 37, 5))
BANDS_FIRST = DATA.transpose(2, 0, 1)
GRID = rasterio.Affine(2, 0, 500, 0, -2, 900)


def create(path, **options):
    profile = {"height": 40, "width": 37, "count": 5, "dtype": "uint16", "transform": GRID}
    return rasterio.open(path, "w", driver="GTiff", crs="EPSG:32633", **profile, **options)


@pytest.mark.parametrize("interleave", ["band", "pixel"])
@pytest.mark.parametrize(
    "options",
    [
        {"endianness": "big"},
        {"compress": "lzw", "blockysize": 7},
        {"compress": "deflate", "predictor": 2, "tiled": True, "blockxsize": 16, "blockysize": 16},
    ],
)
def test_geotiff_from_gdal(tmp_path, interleave, options):
    with create(tmp_path / "cube.tif", interleave=interleave, nodata=9, **options) as file:
        file.write(BANDS_FIRST)
        file.scales = [0.5] * 5
        for band in file.indexes:
            file.update_tags(band, wavelength=400 + band, wavelength_units="Nanometers")
        file.build_overviews([2])
    cube = read_cube(tmp_path / "cube.tif", lazy=True)
    for key in np.s_[...], np.s_[5:35:3, 15:33, 1::2], np.s_[39, 36]:
        np.testing.assert_array_equal(cube.data[key], DATA[key], strict=True)
    assert cube.wavelengths.tolist() == [401, 402, 403, 404, 405]
    assert (cube.wavelength_units, cube.nodata, cube.scale[0]) == ("nm", 9, 0.5)
    assert cube.georeference.transform == GRID[:6]


def test_tiles_that_were_never_written_are_no_data(tmp_path):
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    with create(tmp_path / "cube.tif", nodata=9, **tiles) as file:
        file.write(BANDS_FIRST[:, :16, :16], window=((0, 16), (0, 16)))
    data = read_cube(tmp_path / "cube.tif").data
    np.testing.assert_array_equal(data[:16, :16], DATA[:16, :16])
    assert (data[16:] == 9).all()


def save_pages(path):
    first, *rest = map(PIL.Image.fromarray, BANDS_FIRST)
    first.save(path, save_all=True, append_images=rest)


@pytest.mark.parametrize(
    "save",
    [
        save_pages,
        lambda path: tifffile.imwrite(path, BANDS_FIRST, imagej=True),
        lambda path: tifffile.imwrite(path, BANDS_FIRST, imagej=True, truncate=True),
        lambda path: tifffile.imwrite(path, BANDS_FIRST, ome=True),
        lambda path: [tifffile.imwrite(path, band, append=True) for band in BANDS_FIRST],
    ],
)
def test_one_page_a_band(tmp_path, save):
    save(tmp_path / "cube.tif")
    np.testing.assert_array_equal(read_cube(tmp_path / "cube.tif").data, DATA)


def test_lost_pages_are_not_passed_over(tmp_path):
    path = tmp_path / "cube.tif"
    save_pages(path)
    with tifffile.TiffFile(path) as file:
        cut = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(ValueError, match="truncated: page 4"):
        read_cube(path)


def test_an_array_saved_bands_last_by_tifffile_is_not_misread(tmp_path):
    tifffile.imwrite(tmp_path / "cube.tif", DATA[:37])
    with pytest.raises(ValueError, match="looks like rows,columns,bands"):
        read_cube(tmp_path / "cube.tif")
    np.testing.assert_array_equal(read_cube(tmp_path / "cube.tif", axes="rcb").data, DATA[:37])


def test_envi_header_beside_a_tiff(tmp_path):
    with create(tmp_path / "cube.tif") as file:
        file.write(BANDS_FIRST)
    more = "file type = TIFF\nwavelength = {1.5, 2, 3, 4, 5}"
    (tmp_path / "cube.hdr").write_text(envi_header(DATA, more=more))
    for name in ("cube.tif", "cube.hdr"):
        cube = read_cube(tmp_path / name)
        np.testing.assert_array_equal(cube.data, DATA)
        assert cube.wavelengths[0] == 1.5


def test_a_single_image_points_to_its_folder(tmp_path):
    tifffile.imwrite(tmp_path / "band.tif", DATA[..., 0])
    with pytest.raises(ValueError, match="open the folder"):
        read_cube(tmp_path / "band.tif")


def save_bands(folder, names):
    for name, band in zip(names, BANDS_FIRST, strict=True):
        PIL.Image.fromarray(band).save(folder / name)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_folder_is_read_in_natural_order(tmp_path, suffix):
    save_bands(tmp_path, [f"b{number}.{suffix}" for number in (1, 2, 10, 11, 100)])
    (tmp_path / "Thumbs.db").touch()
    (tmp_path / f"._b1.{suffix}").touch()
    PIL.Image.new("RGB", (3, 3)).save(tmp_path / "preview.bmp")
    with pytest.warns(UserWarning, match=r"preview\.bmp"):
        cube = read_cube(tmp_path)
    np.testing.assert_array_equal(cube.data, DATA, strict=True)
    assert cube.wavelengths is None


def test_wavelengths_in_file_names(tmp_path):
    save_bands(tmp_path, [f"leaf_{nm}nm.png" for nm in (400.25, 400.5, 650, 900, 1000)])
    cube = read_cube(tmp_path)
    np.testing.assert_array_equal(cube.data, DATA)
    assert cube.wavelengths.tolist() == [400.25, 400.5, 650, 900, 1000]


def test_an_odd_image_in_a_folder_is_named(tmp_path):
    with pytest.raises(ValueError, match="holds no cube"):
        read_cube(tmp_path)
    save_bands(tmp_path, [f"{band}.png" for band in range(5)])
    PIL.Image.new("L", (3, 3)).save(tmp_path / "3.png")
    with pytest.raises(ValueError, match=r"3\.png is 3 × 3 uint8, but 0\.png is 40 × 37 uint16"):
        read_cube(tmp_path)


HIDDEN = np.arange(40 * 37).reshape(40, 37) % 3 == 0


@pytest.mark.parametrize("kind", ["inside", "beside", "alpha"])
def test_what_a_mask_hides_is_missing(tmp_path, kind):
    path, mask = tmp_path / "cube.tif", np.where(HIDDEN, 0, 255).astype("uint8")
    write_raster(path, np.dstack([DATA, mask]) if kind == "alpha" else DATA)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "inside"), rasterio.open(path, "r+") as file:
        if kind == "alpha":
            file.colorinterp = [*file.colorinterp[:-1], rasterio.enums.ColorInterp.alpha]
        else:
            file.write_mask(mask)
    cube = read_cube(path, lazy=True)
    expected = np.where(HIDDEN[..., None], np.nan, DATA)
    np.testing.assert_array_equal(cube.data[::3, 1::2], expected[::3, 1::2])
    with rasterio.open(write_cube(tmp_path / "out.tif", cube, dtype="source")) as file:
        assert file.dtypes[0] == "uint16"
        np.testing.assert_array_equal(file.read_masks(2), mask)
    with rasterio.open(write_cube(path, DATA, overwrite=True)) as file:
        assert file.read_masks().all()


def test_a_fourth_band_is_not_taken_for_alpha(tmp_path):
    data = counting((6, 7, 4), "uint8") - 1
    np.testing.assert_array_equal(read_cube(write_raster(tmp_path / "a.tif", data)).data, data)


@pytest.mark.filterwarnings("ignore:.*any map position")
def test_a_compression_that_gdal_lacks(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", BANDS_FIRST, ome=True, compression="png")
    tifffile.imwrite(tmp_path / "b.tif", DATA[..., :3], photometric="rgb", compression="png")
    np.testing.assert_array_equal(read_cube(tmp_path / "a.tif").data, DATA)
    np.testing.assert_array_equal(read_cube(tmp_path / "b.tif").data, DATA[..., :3])


def test_lerc_keeps_missing_values(tmp_path):
    data = np.where(HIDDEN[..., None], np.nan, DATA).astype("float32")
    path = write_raster(tmp_path / "a.tif", data, compress="lerc", nodata=np.nan)
    np.testing.assert_array_equal(read_cube(path).data, data)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_a_hyperstack_asks_for_a_time_and_a_depth(tmp_path, kind, compression):
    stack, names = counting((2, 3, 5, 6, 7)), [f"{nm} nm" for nm in range(400, 450, 10)]
    channels = {"Channel": {"EmissionWavelength": list(range(400, 450, 10))}}
    metadata = {"axes": "TZCYX"} | (channels if kind == "ome" else {"Labels": names * 6})
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, metadata=metadata, compression=compression, **{kind: True})
    for index in (None, 1, {"time": 2, "depth": 0}):
        with pytest.raises(ValueError, match=r"time \(0 to 1\) and depth \(0 to 2\).*--index"):
            read_cube(path, index=index)
    cube = read_cube(path, index={"time": 1, "depth": 2})
    np.testing.assert_array_equal(cube.data, stack[1, 2].transpose(1, 2, 0))
    assert (cube.wavelengths[-1], cube.wavelength_units) == (440, "nm")


def test_each_band_of_a_folder_keeps_its_scale_and_no_data(tmp_path):
    for band in range(5):
        path = write_raster(
            tmp_path / f"b{band}.tif", DATA[..., band], nodata=int(DATA[0, 0, band])
        )
        with rasterio.open(path, "r+") as file:
            file.scales = [band + 1]
    write_raster(tmp_path / "b_cloud_mask.tif", DATA[..., 0])
    with pytest.warns(UserWarning, match="not taken as bands: b_cloud_mask"):
        cube = read_cube(tmp_path)
    assert cube.scale.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(cube.data, np.where(DATA <= 5, np.nan, DATA))


def test_an_ome_stack_in_depth_is_no_cube_and_a_pixel_size_is_not_lost_in_silence(tmp_path):
    for axes in ("ZYX", "CYX"):
        metadata = {"axes": axes, "PhysicalSizeX": 0.2}
        tifffile.imwrite(tmp_path / f"{axes}.ome.tif", BANDS_FIRST, metadata=metadata)
    with pytest.raises(ValueError, match="series along 'depth'"):
        read_cube(tmp_path / "ZYX.ome.tif")
    with pytest.warns(UserWarning, match="cannot hold the OME pixel size"):
        write_cube(tmp_path / "out.tif", read_cube(tmp_path / "CYX.ome.tif"))


@pytest.mark.parametrize("name", ["a.hdr", "a.tif.hdr"])
def test_a_tiffs_header_goes_with_a_copy_and_with_the_file_it_described(tmp_path, name):
    path, more = write_raster(tmp_path / "a.tif", DATA), "reflectance scale factor = 100\n"
    (tmp_path / name).write_text(envi_header(DATA, more=f"file type = TIFF\n{more}"))
    (tmp_path / "out").mkdir()
    for opened in (path, tmp_path / name):
        new = tmp_path / "out" / opened.name.replace("a", "b")
        copy = write_cube(new, read_cube(opened), format="source", overwrite=True)
        assert read_cube(copy).scale[0] == 0.01
    assert main(["restore", str(path), "-o", str(tmp_path / name), "--overwrite"]) == 1
    assert read_cube(path).scale[0] == 0.01
    assert read_cube(write_cube(path, DATA, overwrite=True)).scale is None


def test_a_header_with_no_data_file_describes_the_tiff_that_it_fits(tmp_path):
    path, more = write_raster(tmp_path / "a.tif", DATA), "wavelength = {1, 2, 3, 4, 5}"
    (tmp_path / "a.hdr").write_text(envi_header(DATA[1:], more=more))
    assert read_cube(path).wavelengths is None
    (tmp_path / "a.hdr").write_text(envi_header(DATA, more=more))
    with pytest.warns(UserWarning, match=r"taken to describe a\.tif"):
        assert read_cube(path).wavelengths[-1] == 5
    (tmp_path / "a.img").write_bytes(DATA.tobytes())
    assert read_cube(path).wavelengths is None


def test_bands_in_jpeg_2000_keep_their_values_and_their_place(tmp_path):
    options = {"reversible": "yes", "quality": 100, "nbits": 15}  # as Sentinel-2 has them
    for at, name in enumerate(("B04", "B8A", "B11", "AOT", "WVP")):
        write_raster(tmp_path / f"T32TNS_{name}_20m.jp2", DATA[..., at], "JP2OpenJPEG", **options)
    with pytest.warns(UserWarning, match="not taken as bands.*AOT.*WVP"):
        cube = read_cube(tmp_path)
    np.testing.assert_array_equal(cube.data, DATA[..., :3], strict=True)
    assert cube.georeference.transform[2] == 500000


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("IMG_000{0}_{1}.tif", "IMG_0001_*"),
        ("4{1}0nm_exposure{0}.png", "*nm_exposure1"),
        ("c{1}t{0}.tif", "c*t1"),
    ],
)
def test_several_captures_in_a_folder_are_not_one_cube(tmp_path, name, second):
    for capture in range(3):
        for band, image in enumerate(BANDS_FIRST + capture):
            PIL.Image.fromarray(image).save(tmp_path / name.format(capture, band))
    with pytest.raises(ValueError, match="several cubes"):
        read_cube(tmp_path)
    np.testing.assert_array_equal(read_cube(tmp_path, variable=second).data, DATA + 1)
    assert read_cube(tmp_path, variable="images").data.shape[2] == 15


@pytest.mark.parametrize("name", ["{0}_{1}nm", "{1}.{0}", "b{0}_of_12", "2024-01-0{0}_{1}"])
def test_two_numbers_in_a_name_do_not_make_two_captures(tmp_path, name):
    for band, image in enumerate(BANDS_FIRST):
        PIL.Image.fromarray(image).save(tmp_path / f"{name.format(band, 400 + band)}.png")
    np.testing.assert_array_equal(read_cube(tmp_path).data, DATA)


def test_folders_that_are_not_searched_are_named(tmp_path):
    (tmp_path / "GRANULE").mkdir()
    with pytest.raises(ValueError, match=r"Its folders \(GRANULE\) are not searched"):
        read_cube(tmp_path)
    said, path = [], write_raster(tmp_path / "a.tif", DATA)
    assert cubes_in([tmp_path], said.append) == [path]
    assert said == [f"{tmp_path}: left aside, unless named: GRANULE"]


def test_a_compression_that_gdal_only_reads_is_not_copied(tmp_path):
    path = write_raster(tmp_path / "a.tif", DATA[..., :3].astype("u1"), compress="jpeg")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(6)  # old JPEG
    with pytest.raises(ValueError, match="cannot be copied with new values"):
        write_cube(tmp_path / "b.tif", read_cube(path, lazy=True), format="source")


def test_pages_that_run_in_a_circle_are_refused(tmp_path):
    save_pages(path := tmp_path / "a.tif")
    with tifffile.TiffFile(path) as file:
        link, second = file.pages.next_page_offset, file.pages[1].offset
    with path.open("r+b") as file:
        file.seek(link)
        file.write(second.to_bytes(4, "little"))
    for opened in (path, tmp_path):
        with pytest.raises(ValueError, match="run in a circle"):
            read_cube(opened)


def test_a_folder_with_a_truncated_band_is_still_one_cube(tmp_path):
    for band, image in enumerate(BANDS_FIRST):
        tifffile.imwrite(path := tmp_path / f"b{band}.tif", image)
    path.write_bytes(path.read_bytes()[:-100])
    assert cubes_in([tmp_path], print) == [tmp_path]
    with pytest.raises(ValueError, match=r"b4\.tif is truncated"):
        read_cube(tmp_path)
