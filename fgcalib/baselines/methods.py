"""The list of methods, and the rigs that each can take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fgcalib.baselines import ali, li, opencv_methods, peng, through_graph
from fgcalib.baselines.sample import Estimate, MethodError, Sample
from fgcalib.baselines.through_graph import FIXED_NOISE, TRUSTED, UNCERTAIN, published
from fgcalib.errors import InputError


@dataclass(frozen=True)
class Method:
    source: str
    name: str
    solve: Callable[[Sample], Estimate]
    needs_pixels: bool = False
    needs_scale: bool = True
    needs_two_axes: bool = True

    @property
    def key(self) -> str:
        return self.source if self.name == self.source else f"{self.source}/{self.name}"

    def __call__(self, sample: Sample) -> Estimate:
        """Raises a `CalibrationError` that says why there is no estimate."""
        if self.needs_pixels and sample.intrinsics is None:
            raise MethodError("it needs pixels, and the views are poses")
        if self.needs_scale and (sample.is_scene or sample.camera.unknown_scale):
            raise MethodError("it needs the camera's poses in metres, and these have no scale")
        if self.needs_two_axes and sample.recording.robot_type != "articulated":
            raise MethodError("it needs rotations about two axes, and this robot has one")
        if len(sample.seen) < 3:
            raise MethodError("it needs 3 views")
        try:
            estimate = self.solve(sample)
        except np.linalg.LinAlgError as error:
            raise MethodError("its equations are singular") from error
        if not np.isfinite([estimate.x, estimate.z]).all():
            raise MethodError("it gives NaN")
        return estimate


_in_graph = partial(Method, needs_scale=False, needs_two_axes=False)
FGCALIB = _in_graph("fgcalib", "fgcalib", through_graph.full)
OPENCV = tuple(
    Method("opencv", name, partial(opencv_methods.closed_form, name))
    for name in opencv_methods.NAMES
)
METHODS = (
    *OPENCV,
    Method("ali", "Xc1", ali.xc1),
    Method("ali", "Xc2", ali.xc2),
    Method("ali", "RX", ali.rx, needs_pixels=True),
    Method("ali", "Zc1", ali.zc1),
    Method("ali", "Zc2", ali.zc2),
    Method("ali", "rp1", partial(through_graph.reprojection, lens="hold"), needs_pixels=True),
    Method("ali", "rp2", partial(through_graph.reprojection, lens="estimate"), needs_pixels=True),
    Method("ali", "RZ", ali.rz, needs_pixels=True),
    Method("li", "Kronecker", li.kronecker, needs_scale=False),
    Method("li", "Shah", li.scaled_shah, needs_scale=False),
    Method("li", "Dornaika", li.scaled_dornaika, needs_scale=False),
    _in_graph("li", "BA", through_graph.bundle_adjustment, needs_pixels=True),
    Method("peng", "peng", peng.touched_point, needs_pixels=True),
    _in_graph("ulrich", "GM", partial(published, options=TRUSTED)),
    _in_graph("ulrich", "GMF-noVC", partial(published, options=FIXED_NOISE)),
    _in_graph("ulrich", "GMF", partial(published, options=UNCERTAIN)),
    FGCALIB,
)


def methods_named(names: Iterable[str] | None) -> list[Method]:
    """By key or by source, in the list's order. None is all."""
    wanted = [names] if isinstance(names, str) else list(names or ())
    known = {spelling.lower() for method in METHODS for spelling in (method.key, method.source)}
    for name in wanted:
        if name.lower() not in known:
            raise InputError(
                f"There is no method {name!r}. Use one of these, or the part before its slash: "
                f"{', '.join(method.key for method in METHODS)}."
            )
    lowered = {name.lower() for name in wanted} or known
    return [method for method in METHODS if lowered & {method.key.lower(), method.source}]
