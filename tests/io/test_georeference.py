"""Map positions across formats and crops, as GDAL sees the files."""

import numpy as np
import pytest
import rasterio
from made_up import counting, write_envi
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rasterio.warp import transform as reproject

from napari_mltl2p import read_cube, write_cube

DATA = counting()
ROWS, COLUMNS = slice(1, 4), slice(2, 5)
NORTH_UP = Affine(30, 0, 366975, 0, -30, 5807085)
CUSTOM = "+proj=aea +lat_1=20 +lat_2=41 +lat_0=7 +lon_0=33 +datum=WGS84 +units=m"


def geotiff(path, **place):
    with rasterio.open(
        path, "w", driver="GTiff", height=4, width=5, count=6, dtype="uint16", **place
    ) as file:
        file.write(DATA.transpose(2, 0, 1))
    return path


def crops(source):
    """A crop of the source, opened by GDAL from each format, directly and through the others."""
    cube = read_cube(source).crop(ROWS, COLUMNS)
    for name in ("1.img", "2.tif", "3.h5", "4.img", "5.tif"):
        path = write_cube(source.with_name(name), cube)
        if path.suffix != ".h5":
            with rasterio.open(path) as file:
                yield file
        cube = read_cube(path)


@pytest.mark.parametrize(
    ("crs", "grid"),
    [
        ("EPSG:32633", NORTH_UP),
        ("EPSG:32733", NORTH_UP @ Affine.rotation(20)),
        ("EPSG:4326", Affine(1e-4 / 3, 0, 10.1234, 0, -1e-4 / 2, 50)),
        ("EPSG:27700", Affine(3, 0, 411999, 0, -3, 142701)),
        ("EPSG:2263", Affine(3, 0, 990000, 0, -3, 200000)),
        ("EPSG:3413", NORTH_UP),
        (CUSTOM, NORTH_UP),
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_crop_stays_in_place(tmp_path, crs, grid):
    expected = grid @ Affine.translation(2, 1)
    corner = [expected.c], [expected.f]
    for file in crops(geotiff(tmp_path / "in.tif", crs=crs, transform=grid)):
        np.testing.assert_allclose(file.transform[:6], expected[:6], rtol=1e-12, atol=1e-15)
        # GDAL takes ENVI's "Feet" for international feet, which are 2 ppm shorter.
        tolerance = 3e-6 if (file.driver, crs) == ("ENVI", "EPSG:2263") else 1e-9
        np.testing.assert_allclose(reproject(file.crs, crs, *corner), corner, rtol=tolerance)
        if file.driver == "GTiff":
            assert file.crs.to_epsg() == CRS.from_user_input(crs).to_epsg()


@pytest.mark.parametrize(
    ("info", "code", "corner"),
    [
        ("UTM, 1, 1, 500, 900, 2, 2, 11, North, WGS-84", 32611, (504, 898)),
        ("UTM, 1.5, 2.5, 500, 900, 2, 2, 11, South, WGS-84, units=Meters", 32711, (503, 901)),
        ("UTM, 1, 1, 500, 900, 2, 2, 55, H, WGS-84, units  meters, rotation  0", 32755, (504, 898)),
        ("UTM, 1, 1, 500, 900, 2, 2, 11, North, WGS-84, rotation = 90", 32611, (502, 904)),
        ("Geographic Lat/Lon, 1, 1, 10, 50, 0.5, 0.25, WGS-84", 4326, (11, 49.75)),
    ],
)
def test_map_info(tmp_path, info, code, corner):
    for file in crops(write_envi(tmp_path, DATA, more=f"map info = {{{info}}}")):
        assert file.crs.to_epsg() == code
        np.testing.assert_allclose((file.transform.c, file.transform.f), corner)


def test_envi_gets_its_own_names_back(tmp_path):
    info = "map info = {My Grid, 1, 1, 500.0, 900.0, 2, 2, My Datum, units=Meters}"
    cube = read_cube(write_envi(tmp_path, DATA, more=info)).crop(ROWS, COLUMNS)
    written = write_cube(tmp_path / "out.hdr", cube).read_text()
    assert info.replace("500.0, 900.0", "504.0, 898.0") in written


def test_a_grid_that_envi_cannot_hold_warns(tmp_path):
    skewed = geotiff(tmp_path / "in.tif", crs="EPSG:32633", transform=NORTH_UP @ Affine.shear(10))
    with pytest.warns(UserWarning, match="Save as GeoTIFF"):
        write_cube(tmp_path / "out.hdr", read_cube(skewed))


def test_control_points_follow_a_crop(tmp_path):
    points = [(0, 0, 10, 50), (0, 5, 11, 50), (4, 0, 10, 49)]
    source = geotiff(
        tmp_path / "in.tif", crs="EPSG:4326", gcps=[GroundControlPoint(*p) for p in points]
    )
    for file in crops(source):
        found = [(p.row + 1, p.col + 2, p.x, p.y) for p in file.gcps[0]]
        np.testing.assert_allclose(found, points)


def test_a_sensor_model_follows_a_crop(tmp_path):
    series = [1.0] + [0.5] * 19
    model = RPC(0, 1, 50, 1, series, series, 100, 10, 10, 1, series, series, 200, 10)
    for file in crops(geotiff(tmp_path / "in.tif", rpcs=model)):
        assert (file.rpcs.line_off, file.rpcs.samp_off, file.rpcs.lat_off) == (99, 198, 50)
        assert file.rpcs.samp_num_coeff == series


OWN_DATUM = "+proj=utm +zone=32 +ellps=intl +towgs84=-104.1,-49.1,-9.9,0.971,-2.917,0.714,-11.68"


@pytest.mark.parametrize("crs", [OWN_DATUM, "+proj=eqearth +lon_0=11 +datum=WGS84"])
@pytest.mark.parametrize("through", [".h5", ".nc"])
def test_a_system_is_not_swapped_for_one_like_it(tmp_path, crs, through):
    cube = read_cube(geotiff(tmp_path / "in.tif", crs=crs, transform=NORTH_UP))
    cube = read_cube(write_cube(tmp_path / f"between{through}", cube))
    corner = [NORTH_UP.c], [NORTH_UP.f]
    with rasterio.open(write_cube(tmp_path / "out.tif", cube)) as file:
        saved = reproject(file.crs, "EPSG:4326", *corner)
    np.testing.assert_allclose(saved, reproject(crs, "EPSG:4326", *corner), rtol=0, atol=1e-8)


def test_a_datum_that_envi_cannot_hold_warns(tmp_path):
    cube = read_cube(geotiff(tmp_path / "in.tif", crs=OWN_DATUM, transform=NORTH_UP))
    with pytest.warns(UserWarning, match="datum.*Save as GeoTIFF"):
        write_cube(tmp_path / "out.hdr", cube)


@pytest.mark.parametrize(
    ("datum", "warning"), [(", Tokyo", "'Tokyo' is unknown"), ("", "no datum")]
)
def test_an_unknown_datum_warns(tmp_path, datum, warning):
    info = f"map info = {{UTM, 1, 1, 500, 900, 2, 2, 11, North{datum}}}"
    with pytest.warns(UserWarning, match=warning):
        read_cube(write_envi(tmp_path, DATA, more=info))


def test_the_sensor_model_of_an_envi_subset(tmp_path):
    numbers = [100, 200, 50, 10, 0, 10, 10, 1, 1, 1, *([1.0] + [0.5] * 19) * 4, 30, 40, 0]
    more = f"rpc info = {{{', '.join(map(str, numbers))}}}"
    cube = read_cube(write_envi(tmp_path, DATA, more=more)).crop(ROWS, COLUMNS)
    header = write_cube(tmp_path / "out.hdr", cube).read_text()
    assert "rpc info = {100, 200, 50," in header
    assert "0.5, 31, 42, 0}" in header
    with rasterio.open(write_cube(tmp_path / "out.tif", read_cube(tmp_path / "out.hdr"))) as file:
        assert (file.rpcs.line_off, file.rpcs.samp_off) == (100 - 31, 200 - 42)
