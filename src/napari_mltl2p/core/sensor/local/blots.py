"""Blots on the detector: elements that fail together, each in its own way.

One by one, the other bands would predict them. In a blot those are wrong too.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...inputs.rulings import DEAD
from ...numerics.arrays import median, running_median
from ...verification.trial import SURE, Trial
from ..proposal import Replacement
from ..survey import Survey

BOX = 3, 7  # lines and bands
OUTLYING = 4.0  # times a band's usual size, and at least 1 σ
ALIKE = 0.65  # the agreement of adjacent lines; chance gives 0.4
DENSE = 0.55  # of the elements in a box
CROWDED = 1.5  # times the usual share, which the densest places reach by chance


def blots(survey: Survey) -> Iterator[Replacement]:
    sensor, (means, _, pixels) = survey.sensor, survey.moments
    if survey.fibres.slanted or sensor.has_few_bands or not sensor.extensions.acts("broken_lines"):
        return
    # What the scene has is smooth across the lines, or across the bands.
    levels = means / sensor.noise.sigma
    jags = np.diff(levels, axis=1, prepend=levels[:, 1:2])
    jags -= running_median(jags, 2 * BOX[1])  # a median of the levels would make jags of its own
    sizes = np.abs(jags)
    usual = np.maximum(median(sizes.T), 1.5 * np.quantile(sizes, 0.3, axis=1, keepdims=True))
    outlying = (sizes > np.maximum(OUTLYING * usual, 1)) & (pixels > 0)
    outlying &= np.pad(outlying[:, 1:], ((0, 0), (0, 1)), "edge")
    density = ndimage.uniform_filter(1.0 * outlying, BOX)
    labels, _ = ndimage.label(density > DENSE / 2)
    cores = np.unique(labels[density > DENSE])
    if cores.size:
        seen, likeness = np.zeros((2, *labels.shape))
        light = running_median(levels, BOX[1])
        light -= light.min(axis=0)
        for core in cores:
            blot = labels == core
            # Gains make stripes only on bright ground, so the blot must stand out on such ground.
            share = outlying[light >= np.quantile(light[blot], 0.25)].mean() + 0.01
            expected = share * blot.sum()
            own = np.sign(jags) * (blot & outlying)
            # A material with a jagged spectrum has it on the next line too.
            alike = np.abs(np.vecdot(own[1:], own[:-1])).sum() / (
                np.count_nonzero(own[1:] * own[:-1]) + 1e-9
            )
            blot = ndimage.binary_dilation(blot, np.ones((1, 3)))
            seen[blot] = (outlying[blot].sum() - CROWDED * expected) / np.sqrt(expected + 1)
            likeness[blot] = alike / ALIKE
        seen *= np.mean(seen > 0, axis=1, keepdims=True) < 0.8  # or no band is left to fill them
        seen *= seen > SURE  # less is not worth the user's look
        yield Replacement(DEAD, survey.fibres, Trial(seen[None], seen[None], likeness), 2 * SURE)
