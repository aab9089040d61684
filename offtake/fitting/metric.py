"""A preconditioner: coordinates that even out a posterior's few long ridges and narrow valleys.

It is learnt once, from all chains of a pilot run. Along the widest directions of the draws and
of their gradients, it takes the geometric mean of the draws' covariance and the gradients'
precision, as nutpie does chain by chain. That is exact for a normal posterior.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from offtake.common.arrays import Array

_RIDGE = 1e-4


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-12) ** power @ vectors.T)


@dataclass(frozen=True)
class Metric:
    """point = centre + scale * (y + directions @ ((stretch - 1) * (y @ directions)))."""

    centre: Array
    scale: Array
    directions: Array
    """Orthonormal columns."""
    stretch: Array

    @classmethod
    def learnt(cls, points: Array, gradients: Array, count: int) -> Self:
        """From a row for each draw. It takes `count` directions from each of the two."""
        scale = np.sqrt((points.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
        both = (points - points.mean(axis=0)) / scale, (gradients - gradients.mean(axis=0)) * scale
        widest = [np.linalg.svd(each, full_matrices=False)[2][:count] for each in both]
        space = np.linalg.qr(np.concatenate(widest).T)[0]
        spread, steepness = (
            (each @ space).T @ (each @ space) / len(each) + _RIDGE * np.eye(space.shape[1])
            for each in both
        )
        root, inverse = _power(steepness, 0.5), _power(steepness, -0.5)
        values, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
        return cls(points.mean(axis=0), scale, space @ vectors, np.sqrt(np.maximum(values, 1e-12)))

    def at(self, places: Array) -> Self:
        """For other unknowns, each of which is like the one at its place."""
        # The widest first, so that the ridges are the ones that are kept as they were.
        order = np.argsort(-self.stretch)
        directions = np.linalg.qr(self.directions[places][:, order])[0]
        return type(self)(self.centre[places], self.scale[places], directions, self.stretch[order])

    def simplified(self, within: float) -> Self:
        """Without the directions whose stretch is that near to 1."""
        kept = np.abs(np.log(self.stretch)) > within
        return replace(self, directions=self.directions[:, kept], stretch=self.stretch[kept])

    def _stretched(self, values: Array, by: Array) -> Array:
        return np.asarray(values + (values @ self.directions * (by - 1)) @ self.directions.T)

    def points(self, coordinates: Array) -> Array:
        return np.asarray(self.centre + self.scale * self._stretched(coordinates, self.stretch))

    def coordinates(self, points: Array) -> Array:
        return self._stretched((points - self.centre) / self.scale, 1 / self.stretch)

    def slopes_in_coordinates(self, slopes: Array) -> Array:
        return self._stretched(slopes * self.scale, self.stretch)

    def slopes_in_points(self, slopes: Array) -> Array:
        return np.asarray(self._stretched(slopes, 1 / self.stretch) / self.scale)
