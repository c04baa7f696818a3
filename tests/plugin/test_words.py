"""The window names its own controls, and no flag of the command line or argument of Python."""

import numpy as np
import pytest
import scipy.io
import xarray
from made_up import counting

from napari_mltl2p import read_cube, write_cube
from napari_mltl2p.io.sidecars.references import with_references
from napari_mltl2p.plugin.work.messages import Messages
from napari_mltl2p.scale.scheduling import CARRY_ON


@pytest.mark.filterwarnings("error:.*which axis")
def test_a_remedy_names_the_control(qapp, tmp_path):
    data, messages = counting(), Messages()
    np.save(tmp_path / "even.npy", np.zeros((20, 20, 20)))
    scipy.io.savemat(tmp_path / "two.mat", {"a": data, "b": data})
    series = xarray.DataArray(np.stack([data, data]), dims=("time", "y", "x", "band"), name="a")
    series.to_netcdf(tmp_path / "series.nc")
    path = write_cube(tmp_path / "scene.hdr", data)
    for control, fail in {
        "Stored as": lambda: read_cube(tmp_path / "even.npy"),
        "Variable": lambda: read_cube(tmp_path / "two.mat"),
        "Pick one in Load": lambda: read_cube(tmp_path / "series.nc"),
        "beside White": lambda: with_references(read_cube(path), reflectance=True),
        "Choose another name.": lambda: write_cube(path, data),
    }.items():
        with pytest.raises((ValueError, OSError, UserWarning)) as caught:
            fail()
        messages.complain(str(caught.value).replace(str(tmp_path), ""))
        assert control in messages.text and not {"-", "="} & set(messages.text)
    messages.warn("batch", CARRY_ON)
    assert "Skip the cube" in messages.warnings[0]
