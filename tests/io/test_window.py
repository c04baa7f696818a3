import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from made_up import SUFFIXES, counting, described

from napari_mltl2p import Cube, Settings, read_cube, write_cube
from napari_mltl2p.io.lazy import sources
from napari_mltl2p.io.lazy.window import Window

DATA = counting()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.permutations(range(3)), st.data())
def test_a_window_indexes_as_numpy_does(axes, draw):
    expected = DATA[1:, :, ::2].transpose(axes)
    window = Window(DATA).crop(np.s_[1:, :, ::2]).transpose(axes)
    key = draw.draw(basic_indices(expected.shape))
    np.testing.assert_array_equal(window[key], expected[key], strict=True)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".bil", ".bip"])
def test_lazy_data_pickle_and_read_any_window(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(sources, "MAPPED_BYTES", 130)  # several maps a read
    path = write_cube(tmp_path / f"cube{suffix}", DATA, dtype="source")
    lazy = pickle.loads(pickle.dumps(read_cube(path, lazy=True).data))
    assert not isinstance(lazy, np.ndarray)
    for key in np.s_[..., 2], np.s_[1:, ::2, 5:0:-2], np.s_[-1, 3], np.s_[::3], np.s_[2:2]:
        np.testing.assert_array_equal(lazy[key], DATA[key], strict=True)


def test_lazy_data_refuse_a_file_that_has_changed(tmp_path):
    lazy = read_cube(write_cube(tmp_path / "cube.npy", DATA), lazy=True).data
    write_cube(tmp_path / "cube.npy", counting((9, 9, 9)), overwrite=True)
    with pytest.raises(ValueError, match=r"cube\.npy has changed"):
        lazy[0]


def test_a_crop_takes_its_bands_metadata_and_position():
    part = described().crop(slice(1, 3), slice(2, None), slice(1, 5))
    np.testing.assert_array_equal(part.data, DATA[1:3, 2:, 1:5])
    assert part.wavelengths.tolist() == [410.5, 420.5, 430.5, 440.5]
    assert part.good_bands.tolist() == [True, False, True, True]
    assert part.default_bands == (2, 1, 0)
    assert part.georeference.transform == (30, 0, 367035, 0, -30, 5807055)
    assert part.crop(slice(1, 2), bands=slice(2, 4)).origin == (2, 2, 3)
    assert part.crop(bands=slice(2, 4)).default_bands is None


@pytest.mark.parametrize("rows", [slice(2, 2), slice(0, 9), slice(0, 4, 2)])
def test_an_impossible_crop_names_the_range(rows):
    with pytest.raises(ValueError, match="within 0:4"):
        described().crop(rows)


def test_differences_lose_the_offset_and_a_no_data_value_of_zero():
    cube = Cube(DATA, nodata=0, offset=5)
    stripes = cube.with_data(DATA * 0.0, Settings(), "S")
    assert (stripes.nodata, stripes.offset, stripes.source_dtype) == (None, None, "uint16")
    assert cube.with_data(DATA * 1.0).nodata == 0


def test_wavelengths_convert_to_nanometres():
    def first(values, units=None):
        return Cube(DATA[..., :2], values, wavelength_units=units).nanometres

    assert first([0.5, 2], "µm")[0] == first([0.5, 2])[0] == first([500, 900])[0] == 500
    assert first([500, 900], "Wavenumber") is None
