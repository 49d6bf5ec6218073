"""The report's numbers, as text in millimetres and degrees."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, rotation_vector
from fgcalib.common.messages import counted, directions, listing, millimetres
from fgcalib.data.result import CameraResult, KinematicCalibration, Result
from fgcalib.write.report.correlations import held_coordinates
from fgcalib.write.summary import depth_facts, parent_frame_sigmas

Row: TypeAlias = tuple[str, str]

_MAX_NAMES = 30
_MAX_REASONS = 40
_MAX_LISTED_INPUTS = 12


def measured(values: Array, sigmas: Array) -> list[Row]:
    """Values with their σ, all rounded to the second digit of the median σ."""
    digits = int(np.clip(1 - np.floor(np.log10(max(np.median(sigmas), 1e-12))), 0, 6))
    step = 10.0**-digits
    return [
        (
            f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−"),
            f"± {max(sigma, step):.{digits}f}",
        )
        for value, sigma in zip(values.tolist(), sigmas.tolist(), strict=True)
    ]


def _joined(value: float, sigma: float, unit: str = "") -> str:
    return " ".join([*measured(np.array([value]), np.array([sigma]))[0], unit]).strip()


@dataclass(frozen=True)
class PoseTable:
    name: str
    label: str
    position: Sequence[Row]
    rotation: Sequence[Row]
    matrix: str
    remark: str = ""


def pose_table(
    name: str,
    label: str,
    pose: Array,
    covariance: Array,
    held: Array | None = None,
    parent: str = "",
) -> PoseTable:
    about, along = parent_frame_sigmas(pose, covariance)
    position = measured(1e3 * pose[:3, 3], 1e3 * along)
    rotation = measured(np.degrees(rotation_vector(pose)), np.degrees(about))
    remark = ""
    if held is not None and len(held):
        for axis in held_coordinates(held):
            position[axis] = position[axis][0], "held"
        remark = f"The position along {directions(held, parent)} was not estimated."
    matrix = "\n".join("".join(f"{value:12.7f}" for value in row) for row in pose.round(7) + 0.0)
    return PoseTable(name, label, position, rotation, matrix, remark)


def camera_poses(result: Result) -> list[PoseTable]:
    return [
        pose_table(
            camera.name,
            f"{camera.parent}_from_camera",
            camera.parent_from_camera,
            camera.covariance,
            camera.held_axes,
            camera.parent,
        )
        for camera in result.cameras
    ]


def other_poses(result: Result) -> list[PoseTable]:
    targets = [
        pose_table(
            target.name,
            f"{target.parent}_from_target",
            target.parent_from_target,
            target.covariance,
            target.unestimated_axes,
            target.parent,
        )
        for target in result.targets
    ]
    targets += [
        pose_table(
            k.child,
            f"{k.parent}_from_{k.child}",
            k.parent_from_child,
            k.covariance,
            k.unestimated_axes,
            k.parent,
        )
        for k in result.links
        if k.parent_from_child is not None and k.covariance is not None
    ]
    # The pairs with the first camera give all the others.
    pairs = [
        pose_table(f"{pair.second} in {pair.first}", "", pair.first_from_second, pair.covariance)
        for pair in result.camera_pairs
        if pair.first == result.camera.name or len(result.camera_pairs) <= 3
    ]
    return targets + pairs


def sensor_rows(camera: CameraResult) -> Iterator[Row]:
    if lens := camera.intrinsics:
        yield "Lens model", f"{lens.model}, {lens.width} × {lens.height} px"
        names = ["fx", "fy", "cx", "cy", *lens.lens.distortion_names]
        for index, (name, value) in enumerate(zip(names, lens.parameters.tolist(), strict=True)):
            if (covariance := camera.intrinsics_covariance) is None:
                yield name, f"{value:.6g}, held"
            else:
                yield name, _joined(value, covariance[index, index] ** 0.5, "px" * (index < 4))
    if camera.pixel_noise:
        yield "Pixel noise", f"{camera.pixel_noise:.2g} px per axis"
    if camera.translation_noise and camera.rotation_noise:
        noise = f"{millimetres(camera.translation_noise)}, {np.degrees(camera.rotation_noise):.2g}°"
        yield "Flex in the rig" if lens else "Sensor noise", f"{noise} per axis"
    yield from depth_facts(camera)
    if scale := camera.scale:
        yield "Scale", _joined(scale.value, scale.sigma, "m per unit")
    if offset := camera.clock_offset:
        yield "Robot time minus camera time", _joined(1e3 * offset.value, 1e3 * offset.sigma, "ms")
    if drift := camera.clock_drift:
        yield "Drift of the clocks", _joined(1e6 * drift.value, 1e6 * drift.sigma, "ppm")
    if readout := camera.readout:
        yield "Readout, first row to last", _joined(1e3 * readout.value, 1e3 * readout.sigma, "ms")


def target_rows(result: Result) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {}
    for target in result.targets:
        if target.board:
            facts = rows.setdefault(target.name, [("Board", target.board)])
            if target.shape and (scale := target.shape.scale):
                facts.append(("Size / declared size", _joined(scale.value, scale.sigma)))
            if target.shape and target.shape.flatness:
                facts.append(("Flat to", millimetres(target.shape.flatness)))
    for cloud in result.landmarks:
        facts = rows.setdefault(cloud.target, [])
        facts.append(("Estimated points", f"{len(cloud.ids)}, in the {cloud.frame} frame"))
        for bar in cloud.scale_bars:
            found = _joined(1e3 * bar.estimate.value, 1e3 * bar.estimate.sigma, "mm")
            label = f"{'Check' if bar.check_only else 'Scale'} bar {bar.first} to {bar.second}"
            facts.append((label, f"{found}, measured {1e3 * bar.length:.2f} mm"))
    return rows


def link_rows(kinematics: KinematicCalibration) -> Iterator[Row]:
    revolute = {joint.name: joint.kind == "revolute" for joint in kinematics.nominal.joints}
    for name, error in kinematics.errors.items():
        joint, _, kind = name.rpartition(".")
        is_angle = kind.startswith(("tilt", "twist")) or (kind == "offset" and revolute[joint])
        factor, unit = (180.0 / np.pi, "deg") if is_angle else (1e3, "mm")
        yield name, _joined(factor * error.value, factor * error.sigma, unit)


def left_out_rows(result: Result) -> list[tuple[str, str, str]]:
    """The views, the code and the reason. Views that thinning skipped are not listed."""
    names: dict[tuple[str, str], list[str]] = {}
    for view in result.views:
        if view.reason and view.reason.code != "thinned":
            names.setdefault((view.reason.code, view.reason.message), []).append(view.label)
    rows = [(listing(view_names, _MAX_NAMES), *reason) for reason, view_names in names.items()]
    if rest := sum(map(len, list(names.values())[_MAX_REASONS:])):
        rows[_MAX_REASONS:] = [(f"{counted(rest, 'view')} more", "", "see result.json")]
    return rows


def flattened(value: Any, name: str = "") -> Iterator[Row]:
    """Nested settings as rows of a dotted name and a value, without those that are unset."""
    if isinstance(value, Mapping):
        for key, member in value.items():
            yield from flattened(member, f"{name}.{key}" if name else str(key))
    elif isinstance(value, list | tuple):
        if any(isinstance(element, Mapping) for element in value):
            yield from flattened(dict(enumerate(value, start=1)), name)
        else:
            yield name, listing(value, _MAX_LISTED_INPUTS)
    elif value is not None:
        yield name, str(value).lower() if isinstance(value, bool) else str(value)


def repeat_command(options: Mapping[str, Any]) -> str:
    flags = ["fgcalib calibrate recording.yaml -o again"]
    flags += ["--quick"] * bool(options.get("quick"))
    flags += ["--no-error-map"] * (not options.get("error_map", True))
    flags += ["--trust-robot"] * bool(options.get("trust_robot"))
    if metres := options.get("translation_tolerance"):
        flags.append(f"--tolerance-mm {1e3 * metres:g}")
    if radians := options.get("rotation_tolerance"):
        flags.append(f"--tolerance-deg {np.degrees(radians):g}")
    return " ".join(flags)
