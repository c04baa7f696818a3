"""The products' own masks of defective values."""

import pickle

import h5py
import made_up_products as made
import numpy as np
import pytest
from made_up import counting, scene, write_raster

from napari_mltl2p import Cube, Marks, Settings, read_cube, restore, write_cube
from napari_mltl2p.scale.defects import with_defects

CODES = counting(made.DATA.shape, "u1") % 5


def with_errors(path, matrix):
    """Each value's code is its own count modulo 5, wherever its band ends up."""
    with h5py.File(path, "r+") as file:
        names = []
        file.visit(names.append)
        for name in (name for name in names if name.endswith("_Cube")):
            del file[name.removesuffix("Cube") + "PIXEL_L2_ERR_MATRIX"]
            file[name.removesuffix("Cube") + matrix] = (file[name][:] % 5).astype("u1")
    return path


@pytest.mark.parametrize(
    ("matrix", "codes"), [("PIXEL_SAT_ERR_MATRIX", [1, 2, 4]), ("PIXEL_L2_ERR_MATRIX", [1])]
)
@pytest.mark.parametrize("axes", [None, "columns,bands,rows"])
def test_prisma_errors_follow_their_values(tmp_path, matrix, codes, axes):
    cube = read_cube(with_errors(made.prisma(tmp_path), matrix), lazy=True, axes=axes)
    crop = pickle.loads(pickle.dumps(cube)).crop(slice(1, 3), slice(2, 4), slice(3, 9))
    for part in (cube, crop):
        assert np.array_equal(part.defects, np.isin(np.asarray(part.data) % 5, codes))
    assert matrix in cube.defects_source


def test_pace_takes_saturation_and_no_stripe(tmp_path):
    path = made.pace_l1b(tmp_path)
    with h5py.File(path, "r+") as file:
        for part in ("blue", "red", "SWIR"):
            values = file[f"observation_data/rhot_{part}"]
            del file[name := f"observation_data/qual_{part}"]
            file[name] = np.uint8([0, 1, 2, 3, 255])[values[:].astype(int) % 5]
    cube = read_cube(path)
    assert np.array_equal(cube.defects, np.isin(cube.data % 5, [1, 3]))


def enmap(folder, mask):
    data = made.DATA.astype("i2")
    data[0] = -32768
    write_raster(folder / "ENMAP01-____L2A-DT1-QL_PIXELMASK.TIF", mask)
    more = {"nodata": -32768}
    return write_raster(folder / "ENMAP01-____L2A-DT1-SPECTRAL_IMAGE.TIF", data, **more)


def test_enmap_leaves_out_the_background_and_no_data(tmp_path):
    cube = read_cube(enmap(tmp_path, np.uint8([0, 1, 255, 0, 0])[CODES]))
    assert np.array_equal(cube.defects, (CODES == 1) & (cube.data != -32768))


def test_a_result_has_no_defects(tmp_path):
    (tmp_path / "in").mkdir()
    cube = read_cube(enmap(tmp_path / "in", CODES))
    result = cube.with_data(cube.data, Settings())
    write_cube(tmp_path / "copy", read_cube(tmp_path / "in").with_data(cube.data), format="source")
    assert result.defects is read_cube(tmp_path / "copy").defects is None


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_mask_that_does_not_fit_is_not_used(tmp_path, is_damaged):
    path = enmap(tmp_path, CODES[:3])
    if is_damaged:
        next(tmp_path.glob("*PIXELMASK*")).write_bytes(b"II*\0")
    with pytest.warns(UserWarning, match="quality mask.*not used"):
        assert read_cube(path).defects is None


def test_hisui_has_two_masks_of_one_bit(tmp_path):
    path = made.hisui(tmp_path)
    codes = counting(read_cube(path).data.shape) % 7
    for name, code in (("DM", 1), ("IM", 2)):
        write_raster(path.with_name(f"{path.stem}_QA_{name}.tif"), np.uint8(codes == code), nbits=1)
    cube = read_cube(path)
    assert np.array_equal(cube.defects, np.isin(codes, [1, 2]) & (cube.data != 0))


def test_defects_are_replaced_unless_the_user_keeps_them():
    clean, noisy = scene()
    flagged = np.zeros(noisy.shape, bool)
    flagged[4:9, 5:9, 4], noisy[4:9, 5:9, 4] = True, 0.9
    cube = Cube(noisy, defects=flagged, defects_source="QA").crop(slice(2, None))
    kept = Marks(cube.data.shape, cube.origin).with_kept(at=np.s_[2, :, :])
    marks, (finding,) = with_defects(cube, kept)
    assert "mask QA calls 20 of" in finding
    restored = restore(cube.data, marks=marks).clean
    assert (restored[2, 5:9, 4] == np.float32(0.9)).all()
    assert abs(restored - clean[2:])[3:7, 5:9, 4].max() < 0.05


def test_a_mask_of_most_values_is_not_used():
    with pytest.warns(UserWarning, match="80% of the values"):
        assert with_defects(Cube(CODES, defects=CODES > 0), None) == (None, [])
