"""Covariances from information matrices that may have flat directions."""

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.inference.estimate import Estimate
from qfast.records import arguments

KINDS = ("observed", "expected", "opg")


def information(estimate: Estimate, kind: str) -> Floats:
    """In the free coordinates."""
    if arguments.one_of("kind", kind, KINDS) == "observed":
        return estimate.information
    likelihood, point = estimate.model.likelihood, estimate.whole(estimate.point)
    if kind == "expected":
        whole = likelihood.expected_information(point)
    else:
        scores = likelihood.scores(point)
        whole = scores.T @ scores
    return whole[np.ix_(estimate.free, estimate.free)]


def delta_covariance(information: Floats, gradients: Floats) -> Floats:
    """The covariance of functions with these gradients, one a row.

    A function that changes along a flat direction has infinite variance; the others keep theirs.
    """
    curvatures, directions = np.linalg.eigh(information)
    flat = curvatures < _core.FLAT_CURVATURE
    slopes = gradients @ directions
    scaled = slopes / np.sqrt(np.where(flat, np.inf, curvatures))
    covariance: Floats = scaled @ scaled.T
    if flat.any():
        sizes = np.abs(slopes).max(axis=1, keepdims=True)
        loose = np.where(np.abs(slopes) > 0.02 * sizes, np.sign(slopes), 0)[:, flat]
        linked = loose @ loose.T
        covariance[linked != 0] = np.copysign(np.inf, linked[linked != 0])
    return covariance


def coordinate_covariance(estimate: Estimate, kind: str = "observed") -> Floats:
    return delta_covariance(information(estimate, kind), np.eye(len(estimate.point)))


def rate_covariance(estimate: Estimate, kind: str) -> Floats:
    rates = np.exp(estimate.point)
    with np.errstate(over="ignore"):
        return coordinate_covariance(estimate, kind) * rates * rates[:, None]


def standard_errors(estimate: Estimate) -> Floats:
    # Scaled after the square root, since a squared rate can leave the range of floats.
    errors: Floats = np.sqrt(np.diag(coordinate_covariance(estimate))) * np.exp(estimate.point)
    return errors


def axes(estimate: Estimate, longest: float = 2.0) -> Floats:
    """Columns that each span one standard error along a principal axis, or `longest` if less."""
    curvatures, directions = np.linalg.eigh(estimate.information)
    result: Floats = directions / np.sqrt(np.maximum(curvatures, longest**-2))
    return result
