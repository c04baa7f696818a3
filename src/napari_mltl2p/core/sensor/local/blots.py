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
DENSE = 0.55  # of the elements in a box


def blots(survey: Survey) -> Iterator[Replacement]:
    sensor, (means, _, pixels) = survey.sensor, survey.moments
    if survey.fibres.slanted or sensor.has_few_bands or not sensor.extensions.acts("broken_lines"):
        return
    # What the scene has is smooth across the lines, or across the bands.
    lone = means / sensor.noise.sigma
    lone -= running_median(lone, 2 * BOX[1])
    jagged = np.abs(np.diff(lone, axis=1, prepend=lone[:, 1:2]))
    outlying = (jagged > np.maximum(OUTLYING * median(jagged.T), 1)) & (pixels > 0)
    outlying &= np.pad(outlying[:, 1:], ((0, 0), (0, 1)), "edge")
    density = ndimage.uniform_filter(1.0 * outlying, BOX)
    labels, count = ndimage.label(density > DENSE / 2)
    cores = np.unique(labels[density > DENSE])
    if cores.size:
        usual, evidence = np.mean(outlying) + 0.01, np.zeros(count + 1)
        found, size = (np.bincount(labels.ravel(), weights) for weights in (outlying.ravel(), None))
        evidence[cores] = ((found - usual * size) / np.sqrt(usual * size + 1))[cores]
        seen = ndimage.grey_dilation(evidence[labels], (1, 3))[None]
        seen *= np.mean(seen > 0, axis=2, keepdims=True) < 0.8  # or no band is left to fill them
        yield Replacement(DEAD, survey.fibres, Trial(seen, seen), 2 * SURE)
