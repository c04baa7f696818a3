"""Small scenes with known truth, and noise written apart from the product's own simulator."""

from functools import cache

import numpy as np
from scipy import ndimage

from napari_mltl2p import lab


@cache
def scene(rows=64, columns=64, bands=40, seed=0):
    """Fields of five materials with smooth spectra and shading, each band from 0 to 1."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(rng.standard_normal((rows, columns, 6)), (5, 5, 0))
    spectra = ndimage.gaussian_filter1d(rng.random((5, bands)), max(bands / 16, 0.3), axis=1)
    spectra = 0.2 + (spectra - spectra.min()) / np.ptp(spectra)
    cube = spectra[fields[..., :5].argmax(axis=2)] * (1 + 3 * fields[..., 5:])
    cube = ((cube - cube.min((0, 1))) / np.ptp(cube, axis=(0, 1))).astype(np.float32)
    cube.flags.writeable = False
    return cube


def rich(materials, bands):
    """Smooth fields of ever fainter materials, with random spectra."""
    fields = np.random.default_rng(0).standard_normal((64, 64, materials))
    fields = ndimage.gaussian_filter(fields, (2, 2, 0)) * np.geomspace(1, 1e-4, materials)
    return fields @ np.random.default_rng(1).standard_normal((materials, bands))


def noisy(cube, sigma=0.05, seed=1):
    noise = np.random.default_rng(seed).standard_normal(cube.shape)
    return (cube + sigma * noise).astype(np.float32)


def offsets(fibres, bands, size=0.2, share=0.1, seed=2):
    rng = np.random.default_rng(seed)
    chosen = rng.random((fibres, bands)) < share
    return (chosen * rng.choice([-size, size], (fibres, bands))).astype(np.float32)


def striped(cube, sigma=0.05):
    return noisy(cube, sigma) + offsets(*cube.shape[1:])


def psnr(estimate, truth):
    return float(-10 * np.log10(np.mean(np.square(estimate - truth, dtype=np.float64))))


def pines(side=64):
    """Real texture, without the sample's own noise."""
    spectra = lab.indian_pines().clean[:side, :side, 8:100:2]
    mean = spectra.mean(axis=(0, 1))
    basis = np.linalg.svd((spectra - mean).reshape(side**2, -1), full_matrices=False).Vh[:4]
    cube = (spectra - mean) @ basis.T @ basis + mean
    return (cube - cube.min()) / np.ptp(cube)
