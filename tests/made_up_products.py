"""Missions' and cameras' products, made up in their published layouts."""

import h5py
import netCDF4
import numpy as np
from made_up import GRID, counting, write_envi, write_raster

DATA = counting((4, 5, 12))
WAVELENGTHS = 400.0 + 100 * np.arange(12)
LATITUDE = 40 + counting((4, 5), "f8") / 100


def nc(path, variables):
    """NetCDF-4 from {name: (dimensions, values)}."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (dimensions, values) in variables.items():
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            file.createVariable(name, values.dtype, dimensions.split())[:] = values
    return path


def emit(folder):
    grid = "downtrack crosstrack"
    variables = {
        "reflectance": (f"{grid} bands", DATA.astype("f4")),
        "sensor_band_parameters/wavelengths": ("bands", WAVELENGTHS),
        "location/lat": (grid, LATITUDE),
        "location/lon": (grid, -LATITUDE),
        "location/glt_x": ("ortho_y ortho_x", counting((7, 7), "i4")),
    }
    for kind in ("RFLUNCERT", "MASK"):
        nc(folder / f"EMIT_L2A_{kind}_001.nc", variables)
    return nc(folder / "EMIT_L2A_RFL_001.nc", variables)


def pace_l1b(folder):
    variables = {}
    for name, bands in {"blue": [0, 1, 2, 4], "red": [3, 5, 6, 7], "SWIR": [8, 9, 10, 11]}.items():
        cube = (f"{name}_bands scans pixels", DATA[..., bands].transpose(2, 0, 1).astype("f4"))
        variables |= {f"observation_data/{kind}_{name}": cube for kind in ("rhot", "qual")}
        variables[f"sensor_band_parameters/{name}_wavelength"] = (
            f"{name}_bands",
            WAVELENGTHS[bands],
        )
    return nc(folder / "PACE_OCI.L1B.nc", variables)


def pace_l2(folder):
    cube = ("number_of_lines pixels_per_line wavelength_3d", DATA.astype("i2"))
    variables = {
        "geophysical_data/Rrs": cube,
        "geophysical_data/Rrs_unc": cube,
        "sensor_band_parameters/wavelength": ("number_of_bands", WAVELENGTHS + 1),
        "sensor_band_parameters/wavelength_3d": ("wavelength_3d", WAVELENGTHS),
    }
    return nc(folder / "PACE_OCI.L2.OC_AOP.nc", variables)


def prisma(folder, level="L2D"):
    with h5py.File(path := folder / "PRS.he5", "w") as file:
        for name, bands in {
            "Vnir": [-1, 5, 3, 2, 1, 0],
            "Swir": [11, 10, 9, 8, 7, 6, 4, -1],
        }.items():
            file.attrs[f"List_Cw_{name}"] = np.append(WAVELENGTHS, 0)[bands]
            packing = {"L2Scale{}Min": 1, "L2Scale{}Max": len(bands)}
            packing = {"ScaleFactor_{}": 100, "Offset_{}": 2} if level == "L1" else packing
            file.attrs.update({key.format(name): value for key, value in packing.items()})
            for swath in ("HCO", "HRC") if level == "L1" else ("HCO",):
                fields = file.require_group(f"HDFEOS/SWATHS/PRS_{level}_{swath}/Data Fields")
                stored = DATA[..., bands].transpose(0, 2, 1)
                fields[f"{name.upper()}_Cube"] = stored + (swath == "HRC")
                fields[f"{name.upper()}_PIXEL_L2_ERR_MATRIX"] = stored
        if level == "L2D":
            corners = {"UL": GRID @ (0.5, 0.5), "LR": GRID @ (4.5, 3.5)}
            for corner, (east, north) in corners.items():
                file.attrs[f"Product_{corner}corner_easting"] = east
                file.attrs[f"Product_{corner}corner_northing"] = north
            file.attrs["Epsg_Code"] = 32633
    return path


def prisma_l1(folder):
    return prisma(folder, "L1")


def tanager(folder):
    with h5py.File(path := folder / "ortho_sr.h5", "w") as file:
        for name in ("surface_reflectance", "surface_reflectance_uncertainty"):
            cube = DATA.transpose(2, 0, 1).astype("f4")
            field = file.create_dataset(f"HDFEOS/GRIDS/HYP/Data Fields/{name}", data=cube)
            field.attrs.update(wavelengths=WAVELENGTHS, wavelengths_units="nm")
        file["HDFEOS INFORMATION/StructMetadata.0"] = (
            "\tUpperLeftPointMtrs=(500000.0,4200000.0)\n"
            "\tLowerRightMtrs=(500150.0,4199880.0)\n\tZoneCode=33\n"
        )
    return path


def enmap(folder, level="L2A", images=(("", slice(None)),)):
    start = folder / f"ENMAP01-____{level}-DT01"
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand>"
        f"<GainOfBand>{nm / 100}</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for nm in WAVELENGTHS
    )
    text = f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    start.with_name(f"{start.name}-METADATA.XML").write_text(text)
    write_raster(f"{start}-QL_PIXELMASK.TIF", DATA)
    for name, own in images:
        path = start.with_name(f"{start.name}-SPECTRAL_IMAGE{name}.TIF")
        write_raster(path, DATA[..., own], compress="lzw")
    return path


def hyperion(folder):
    for band, number in enumerate([*range(1, 9), 70, 71, 77, 242]):
        write_raster(folder / f"EO1H1900342002123110KZ_B{number:03}_L1T.TIF", DATA[..., band])
    (path := folder / "EO1H1900342002123110KZ_MTL_L1T.TXT").write_text("SCALING_FACTOR_VNIR = 50")
    return path


def specim(folder):
    (folder / "capture").mkdir()
    more = f"wavelength = {{{', '.join(map(str, WAVELENGTHS))}}}"
    for name, data in {"DARKREF_7": DATA[:1], "7": DATA, "WHITEREF_7": DATA[:1]}.items():
        write_envi(folder / "capture", data, "bil", more, (f"{name}.hdr", f"{name}.raw"))
    return folder


def aviris(folder):
    name = "f201013t01p00r10rdn_e"
    np.savetxt(folder / f"{name}.gain", np.c_[np.repeat([300, 600], 6), 1:13])
    np.savetxt(folder / f"{name}.spc", np.c_[WAVELENGTHS, np.full((12, 3), 10), 1:13])
    write_envi(folder, DATA.astype("i2"), names=(f"{name}_obs_ort.hdr", f"{name}_obs_ort"))
    names = (f"{name}_sc01_ort_img.hdr", f"{name}_sc01_ort_img")
    return write_envi(folder, DATA.astype("i2"), "bip", names=names)


def ahsi(folder):
    np.savetxt(folder / "GF5B_AHSI_RadCal_SWIR.raw", [(0.5, 2)] * 12, delimiter=",")
    bands = np.c_[WAVELENGTHS, [8] * 12]
    np.savetxt(folder / "GF5B_AHSI_Spectralresponse_SWIR.raw", bands, delimiter=",")
    return write_raster(folder / "GF5B_AHSI_E74.4_N37.2_20231009_011103_L1_SW.geotiff", DATA)


def hisui(folder, data=DATA, centres=WAVELENGTHS):
    name = "HSHL1G_N320W1032_20221030160051_20231127193053"
    (folder / f"{name}.txt").write_text(
        "RadianceMultiVNIR    = 1.0e-02\nRadianceAddVNIR = -10.0\nBadPixelDN = 999\n"
        "RadianceMultiSWIR    = 3.2e-03\nRadianceAddSWIR = -3.2\n"
    )
    rows = "".join(f"w{band}, {centre}, 10, 1\n" for band, centre in enumerate(centres))
    (folder / f"{name}_B.csv").write_text(f"BandNo,CenterWavelengthNanometer,FWHM,Sun\n{rows}")
    write_raster(folder / f"{name}_QA_DM.tif", data)
    return write_raster(folder / f"{name}.tif", data)


def neon_radiance(folder, data=DATA):
    with h5py.File(path := folder / "NEON_radiance.h5", "w") as file:
        group = file.create_group("SERC/Radiance")
        group["RadianceIntegerPart"] = data.astype("u1")
        group["RadianceIntegerPart"].attrs["Data_Ignore_Value"] = 255
        group["RadianceDecimalPart"] = (data % 1 * 50000).astype("u2")
        group["RadianceDecimalPart"].attrs["Scale"] = 50000.0
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        group["Metadata/Ancillary_Rasters/OBS_Data"] = DATA[..., :10]
    return path
