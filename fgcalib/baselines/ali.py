"""The costs of Ali, Suominen, Gotchev and Morales (2019), with Tabb and Ahmad Yousef's.

Each starts from Shah's solution. The pose costs take the Frobenius norm of the 4×4 difference,
in metres. rp1 and rp2 are the graph with a trusted robot: see `through_graph`.
"""

import numpy as np

from fgcalib.baselines.fitting import minimise_cost
from fgcalib.baselines.metrics import motions, pixel_residuals, transferred
from fgcalib.baselines.opencv_methods import closed_form
from fgcalib.baselines.sample import Estimate, Sample
from fgcalib.common.geometry import Array, invert


def xc1(sample: Sample) -> Estimate:
    """Equation 5: AX − XB."""
    a, b = motions(sample.robot, sample.seen)
    return sample.estimate(*minimise_cost(lambda x: a @ x - x @ b, _start(sample)[0]))


def xc2(sample: Sample) -> Estimate:
    """Equation 6: A − XBX⁻¹."""
    a, b = motions(sample.robot, sample.seen)
    return sample.estimate(*minimise_cost(lambda x: a - x @ b @ invert(x), _start(sample)[0]))


def rx(sample: Sample) -> Estimate:
    """Equation 7: each view's points, carried into the next view by the robot's motion."""

    def residuals(x: Array) -> Array:
        poses = transferred(sample.robot, x, sample.seen)
        return pixel_residuals(sample, sample.estimate(x, x), poses)[sample.observations.views > 0]

    return sample.estimate(*minimise_cost(residuals, _start(sample)[0]))


def zc1(sample: Sample) -> Estimate:
    """Equation 10: AX − ZB, in the paper's letters."""
    a = invert(sample.robot)
    x, z = minimise_cost(lambda x, z: a @ z - x @ sample.seen, *_start(sample))
    return sample.estimate(x, z)


def zc2(sample: Sample) -> Estimate:
    """Equation 11: A − ZBX⁻¹, in the paper's letters."""
    a = invert(sample.robot)
    x, z = minimise_cost(lambda x, z: a - x @ sample.seen @ invert(z), *_start(sample))
    return sample.estimate(x, z)


def rz(sample: Sample) -> Estimate:
    """Equation 13: reprojection through the robot, under the loss log(cosh(pixels))."""

    def roots(x: Array, z: Array) -> Array:
        estimate = sample.estimate(x, z)
        return log_cosh_roots(pixel_residuals(sample, estimate, estimate.predicted(sample)))

    x, z = minimise_cost(roots, *_start(sample))
    return sample.estimate(x, z)


def log_cosh_roots(residuals: Array) -> Array:
    """Signed residuals whose squares are twice the log-cosh loss."""
    size = np.abs(residuals)
    near = np.minimum(size, 20.0)  # beyond it the loss is a straight line, and sinh overflows
    loss = np.log1p(2.0 * np.sinh(near / 2.0) ** 2) + (size - near)
    roots: Array = np.sign(residuals) * np.sqrt(2.0 * loss)
    return roots


def _start(sample: Sample) -> tuple[Array, Array]:
    start = closed_form("Shah", sample)
    return start.x, start.z
