"""What one scene says about the pattern, as a quadratic in each element's offset and slope.

All is in units of each band's noise. With D = X + offset + slope × X, the scene X should

- lie in its own spectral subspace U, at the cost ‖X − X U Uᵀ‖² in each pixel;
- change little from column to column, at the cost Σⱼ wⱼ (ΔX uⱼ)², with w large on flat ground.

The first cannot see a pattern inside U. Another scene's subspace may, and the second does wherever
the scenes differ. A pattern is an array of (2, columns, bands): the offsets, and the gains less 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Evidence:
    """The gradient at the present pattern, and the curvature in a compact form.

    A slope acts on the scene as ζ V, where ζ holds 1 and the first eigenimages. A pattern then
    shows in U as ζ T, with a small T for each column, and the sums over the rows are made once.
    """

    basis: Array  # (bands, rank): U
    spectra: Array  # (terms, bands): V
    outside: Array  # (columns, terms, bands): Σ ζᵀ (X − X U Uᵀ)
    within: Array  # (columns, terms, terms): Σ ζᵀζ
    pulls: Array  # (columns − 1, rank, terms): Σ w ζ ΔX uⱼ
    between: Array  # (columns − 1, rank, terms, terms): Σ w ζᵀζ

    def gradient(self) -> Array:
        sums = self.outside + _undiff(self.pulls).swapaxes(1, 2) @ self.basis.T
        return np.array([sums[:, 0], np.sum(sums * self.spectra, axis=1)])

    def times(self, pattern: Array) -> Array:
        """The curvature times a pattern."""
        shown = self._shown[1].reshape(len(self.basis), -1)
        inside = (pattern[1] @ shown).reshape(-1, *self.pulls.shape[1:])
        inside[..., 0] += pattern[0] @ self.basis
        pulls = np.einsum("cjpq,cjq->cjp", self.between, np.diff(inside, axis=0))
        back = _undiff(pulls) - inside @ self.within
        product = self._moments[:2] * pattern[0] + self._moments[1:] * pattern[1]
        product[0] += back[..., 0] @ self.basis.T
        product[1] += back.reshape(len(back), -1) @ shown.T
        return product

    def blocks(self, shapes: Array) -> Array:
        """(3, columns, shapes): the curvature of each shape in one column by itself, for its
        offset, for both, and for its slope. `shapes` is (2, bands, shapes)."""
        shown = self._shown_by(shapes)
        sides = np.pad(self.between, ((1, 1), (0, 0), (0, 0), (0, 0)))
        inner = sides[1:] + sides[:-1] - self.within[:, None]
        return np.array(
            [
                self._moments[i + j] @ (shapes[i] * shapes[j]) + _form(inner, shown[i], shown[j])
                for i, j in ((0, 0), (0, 1), (1, 1))
            ]
        )

    def steps(self, shapes: Array) -> Array:
        """(2, 2, columns − 1, shapes): the pull on each shape's step to the next column, and its
        precision; each for the offset and the slope."""
        shown = self._shown_by(shapes)
        pulls = [np.tensordot(self.pulls, one, ((1, 2), (1, 2))) for one in shown]
        return np.array([pulls, [_form(self.between, one, one) for one in shown]])

    @cached_property
    def _shown(self) -> Array:
        """(2, bands, rank, terms): T for one element's unit offset, and for its unit slope."""
        shown = np.zeros((2, *self.basis.shape, len(self.spectra)))
        shown[0, ..., 0] = self.basis
        shown[1] = self.basis[..., None] * self.spectra.T[:, None]
        return shown

    def _shown_by(self, shapes: Array) -> list[Array]:
        return [np.tensordot(*pair, (0, 0)) for pair in zip(shapes, self._shown, strict=True)]

    @cached_property
    def _moments(self) -> Array:
        """(3, columns, bands): Σ 1, Σ X and Σ X²."""
        products = self.within @ self.spectra
        counts = np.broadcast_to(self.within[:, 0, :1], products[:, 0].shape)
        return np.array([counts, products[:, 0], np.sum(products * self.spectra, axis=1)])


def _form(curvature: Array, left: Array, right: Array) -> Array:
    """(columns, shapes): Σⱼ leftⱼᵀ curvatureⱼ rightⱼ."""
    return np.tensordot(curvature, left[..., None] * right[..., None, :], ((1, 2, 3), (1, 2, 3)))


def _undiff(values: Array) -> Array:
    """The transpose of `np.diff` along the first axis."""
    result = np.zeros((len(values) + 1, *values.shape[1:]))
    result[1:] = values
    result[:-1] -= values
    return result
