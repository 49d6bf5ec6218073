"""A result in a few readable lines, in millimetres and degrees."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from fgcalib.assess.changes import describe, is_notable
from fgcalib.assess.floor import FLOOR_ADVICE, floor_reach, is_at_floor
from fgcalib.common.geometry import Array, Mask, pose_difference, quaternion_of, rotation_vector
from fgcalib.common.messages import degrees, directions, millimetres
from fgcalib.common.pose_formats import FORMATS, PoseConvention, checked_convention
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.result import CameraResult, HeldOutError, LinkResult, Result
from fgcalib.errors import NOTE_CODES, InputError, Notice
from fgcalib.robot.odometry import WHEEL_SIGMAS

_WIDTH = 100
_TOLD = 0.8  # of a prior's σ
AXES = f"{'x':>31}{'y':>12}{'z':>12}"
_CHI_SQUARE_95 = 12.6  # six degrees of freedom

_MAX_BOARDS = 6


def parent_frame_sigmas(pose: Array, covariance: Array) -> tuple[Array, Array]:
    """Standard deviations about and along the parent frame's axes."""
    rotation = pose[:3, :3]
    blocks = covariance[:3, :3], covariance[3:, 3:]
    about, along = (np.sqrt(np.abs(np.diag(rotation @ block @ rotation.T))) for block in blocks)
    return about, along


def columns(label: str, values: Sequence[float] | Array, digits: int, unit: str) -> str:
    texts = [
        "held" if np.isnan(value) else f"{round(float(value), digits) + 0.0:.{digits}f}"
        for value in values
    ]
    numbers = "".join(f" {text:>11}" for text in texts)
    return f"  {label:<17}{numbers} {unit}"


def paragraph(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def is_held(axes: Array | None) -> Mask:
    """Which of x, y and z lie along these orthogonal rows."""
    return np.asarray(
        np.linalg.norm(np.reshape([] if axes is None else axes, (-1, 3)), axis=0) > 0.995
    )


def _pose_lines(
    heading: str, parent: str, pose: Array, covariance: Array, held: Array | None
) -> list[str]:
    about, along = parent_frame_sigmas(pose, covariance)
    return [
        f"{heading}, ± 1 σ in the {parent} frame",
        AXES,
        columns("position", pose[:3, 3] * 1e3, 3, "mm"),
        columns("±", np.where(is_held(held), np.nan, along * 1e3), 3, "mm"),
        columns("rotation vector", np.degrees(rotation_vector(pose)), 4, "deg"),
        columns("± about the axes", np.degrees(about), 4, "deg"),
        columns("quaternion xyzw", quaternion_of(pose), 7, "").rstrip(),
    ]


def _as_in_pose_file(pose: Array, inputs: object) -> list[str]:
    """In the format and the units that the robot's poses had, but never inverted."""
    keys = inputs if isinstance(inputs, Mapping) else {}
    name, length, angle = (keys.get(key) for key in ("pose_format", "length_unit", "angle_unit"))
    try:
        convention = checked_convention(PoseConvention(name, length, angle))
        form = FORMATS[convention.format or ""]
    except (InputError, KeyError, AttributeError):  # joints and arrays have no format
        return []
    length, angle = (
        convention.length_unit or form.length_unit,
        convention.angle_unit or form.angle_unit,
    )
    numbers = form.encode(pose, length, angle)
    rows = numbers.reshape(4 if form.position == "within" else 1, -1)
    units = f"{length} and {angle}" if form.kind == "angles" else length
    return [
        f"  as your robot poses ({convention.format}: {form.description}, in {units})",
        *("   " + "".join(f" {number:z11.6f}" for number in row) for row in rows),
    ]


def _held_lines(held: Array | None, parent: str) -> list[str]:
    if held is None or not len(held):
        return []
    return [f"  The position along {directions(held, parent)} is NOT ESTIMATED: it was held."]


def _link_lines(link: LinkResult) -> list[str]:
    heading = f"{link.child}: {link.parent}_from_{link.child}"
    if link.parent_from_child is not None and link.covariance is not None:
        held = link.unestimated_axes
        lines = _pose_lines(heading, link.parent, link.parent_from_child, link.covariance, held)
        return [*lines, *_held_lines(held, link.parent), ""]
    rows = [f"  {label[0].lower()}{label[1:]} {text}" for label, text in link_facts(link)]
    return [f"{heading}, {link.kind}", *rows, ""] if rows else []


def _correction_facts(link: LinkResult) -> dict[str, str]:
    if (found := link.kinematics) is None:
        return {}
    identified, count = len(found.identified), len(found.errors)
    return {"Kinematics": f"{identified} combinations of {count} parameters identified"}


def link_facts(link: LinkResult) -> Iterator[tuple[str, str]]:
    """What was estimated of a reported link."""
    if link.noise_covariance is not None:
        rotation, translation = per_axis_sigmas(link.noise_covariance)
        yield "Noise", f"{millimetres(translation)}, {degrees(rotation)} per axis"
    if link.correction and link.correction.error_map:
        left = millimetres(link.correction.translation_noise)
        yield "Correction", f"an error map, which leaves {left} per axis"
    yield from _correction_facts(link).items()
    if (odometry := link.odometry) is None:
        return
    errors = {
        "Distance, true over reported": (odometry.distance_scale, 1.0, ""),
        "Turning, true over reported": (odometry.turn_scale, 1.0, ""),
        "Veers left by": (odometry.veer, 180.0 / np.pi, "° a metre"),
    }
    for (label, (error, factor, unit)), prior in zip(errors.items(), WHEEL_SIGMAS, strict=False):
        text = f"{factor * error.value:.4f} ± {factor * error.sigma:.4f}{unit}"
        yield label, text if error.sigma < _TOLD * prior else "(not shown by this motion)"
    noise = f"{millimetres(odometry.translation_noise)}, {degrees(odometry.rotation_noise)}"
    yield "Noise", f"{noise} after a metre"
    if odometry.floor_noise:
        tilt, height = odometry.floor_noise
        yield "Floor", f"even to {millimetres(height)}, {degrees(tilt)}"


def depth_facts(camera: CameraResult) -> Iterator[tuple[str, str]]:
    if camera.ray_noise:
        yield "Noise across the ray", f"{millimetres(camera.ray_noise)} at 1 m"
    if depth := camera.depth:
        shared = (
            f", and {millimetres(depth.view_noise)} for a whole view" if depth.view_noise else ""
        )
        yield "Noise of the depth", f"{millimetres(depth.noise)} at 1 m{shared}"
        yield "Depth scale", f"{depth.scale.value:.4f} ± {depth.scale.sigma:.4f}"
        yield "Depth offset", f"{1e3 * depth.offset.value:.2f} ± {1e3 * depth.offset.sigma:.2f} mm"


def _camera_lines(camera: CameraResult, inputs: object) -> list[str]:
    pose, heading = camera.parent_from_camera, f"{camera.name}: {camera.parent}_from_camera"
    lines = _pose_lines(heading, camera.parent, pose, camera.covariance, camera.held_axes)
    lines += _as_in_pose_file(pose, inputs)
    if camera.repeatability is not None and floor_reach(camera, slice(3, 6)) > 1e-6:
        about, along = parent_frame_sigmas(pose, camera.repeatability)
        sizes = f"{millimetres(float(along.max()))}, {degrees(float(about.max()))}"
        lines.append(f"  repeats to ± {sizes} on this robot; the rest allows for systematic error")
    lines += _held_lines(camera.held_axes, camera.parent)
    lines += [f"  {label.lower()} {text}" for label, text in depth_facts(camera)]
    if lens := camera.intrinsics:
        covariance = camera.intrinsics_covariance
        how = "held" if covariance is None else f"± {np.sqrt(covariance[0, 0]):.2g}"
        lines.append(
            f"  lens {lens.model}: f {lens.fx:.1f}, {lens.fy:.1f} px ({how}), "
            f"centre {lens.cx:.1f}, {lens.cy:.1f} px"
        )
    if camera.rotation_noise and camera.translation_noise:
        noise = f"{millimetres(camera.translation_noise)}, {degrees(camera.rotation_noise)}"
        lines.append(f"  sensor noise {noise} per axis")
    elif camera.rotation_noise:
        lines.append(f"  sensor noise {degrees(camera.rotation_noise)} per axis")
    if camera.reading_noise:
        lines.append(f"  noise of its readings {camera.reading_noise:.3g}")
    if camera.parameters is not None:
        lines.append(
            paragraph(
                "  parameters " + ", ".join(f"{value:.5g}" for value in camera.parameters), " " * 4
            )
        )
    if scale := camera.scale:
        lines.append(f"  scale {scale.value:.5g} ± {scale.sigma:.2g} m per unit")
    if offset := camera.clock_offset:
        lines.append(
            f"  clock offset {offset.value * 1e3:.1f} ± {offset.sigma * 1e3:.1f} ms "
            "(robot time minus camera time)"
        )
    if drift := camera.clock_drift:
        lines.append(f"  clock drift {drift.value * 1e6:.0f} ± {drift.sigma * 1e6:.0f} ppm")
    if readout := camera.readout:
        lines.append(
            f"  readout {readout.value * 1e3:.1f} ± {readout.sigma * 1e3:.1f} ms "
            "(first row to last; 0 for a global shutter)"
        )
    return [*lines, ""]


def held_out_text(error: HeldOutError) -> str:
    if error.radians is not None:
        return degrees(error.radians)
    pixels = "" if error.pixels is None else f"{error.pixels:.2f} px, "
    return f"{pixels}{millimetres(error.metres)} at the target"


def frame_legend(result: Result, frames: Iterable[str]) -> str:
    """What the user's files call these frames. A UR's URDF has a `base` that is not ours."""
    names = ((frame, result.frame_names.get(frame, frame)) for frame in dict.fromkeys(frames))
    return ", ".join(f"{ours} is your {theirs!r}" for ours, theirs in names if ours != theirs)


def summarise(result: Result) -> str:
    lines = []
    if validation := result.validation:
        lines.append(f"Error on held-out views: {held_out_text(validation.without_correction)}")
        if validation.with_correction:
            corrected = held_out_text(validation.with_correction)
            lines.append(f"  with `fgcalib correct`: {corrected}")
        lines.append("")
    for camera in result.cameras:
        lines += _camera_lines(camera, result.provenance.get("inputs"))
    for link in result.links:
        lines += _link_lines(link)
    used = sum(view.used for view in result.views)
    rows = {"Views": f"{used} of {len(result.views)} used"}
    if legend := frame_legend(result, result.tree.frames):
        rows["Frames"] = legend
    noise, rms = result.noise, result.reprojection_rms
    if rms.corrected_poses is not None and rms.reported_poses is not None:
        rows["Reprojection"] = (
            f"{rms.corrected_poses:.3f} px with corrected robot poses, "
            f"{rms.reported_poses:.3f} px with reported ones"
        )
    if noise.robot_translation:
        robot = millimetres(noise.robot_translation)
        if all(target.board != "point" for target in result.targets):  # it shows no turn
            robot += f", {degrees(noise.robot_rotation)}"
        rows["Robot accuracy"] = f"{robot} per axis"
    if noise.pixel:
        rows["Pixel noise"] = f"{noise.pixel:.3f} px per axis"
    for pair in result.camera_pairs if len(result.cameras) == 2 else ():
        along = parent_frame_sigmas(pair.first_from_second, pair.covariance)[1]
        places = zip(1e3 * pair.first_from_second[:3, 3], 1e3 * along, strict=True)
        text = ", ".join(f"{value:.3f} ± {sigma:.3f}" for value, sigma in places)
        rows["Baseline"] = f"{pair.second} in {pair.first}: {text} mm"
    for target in result.targets:
        if target.board == "point":
            along = parent_frame_sigmas(target.parent_from_target, target.covariance)[1]
            sigmas = np.where(is_held(target.unestimated_axes), np.nan, along)
            text = ", ".join(
                f"{1e3 * value + 0.0:.2f} "
                + ("(held)" if np.isnan(sigma) else f"± {1e3 * sigma:.2f}")
                for value, sigma in zip(
                    target.parent_from_target[:3, 3].round(7), sigmas, strict=True
                )
            )
            rows[f"Point {target.name}"] = f"{text} mm in the {target.parent} frame"
        if (shape := target.shape) and len(result.targets) <= _MAX_BOARDS:
            parts = (
                [f"scale {shape.scale.value:.5f} ± {shape.scale.sigma:.5f}"] if shape.scale else []
            )
            parts += [f"flat to {millimetres(shape.flatness)}"] if shape.flatness else []
            rows[f"Board {target.name}"] = ", ".join(parts)
    if len(result.targets) > _MAX_BOARDS:
        rows["Targets"] = f"{len(result.targets)}; the result has each one's pose and covariance"
    for cloud in result.landmarks:
        rows[f"Points {cloud.target}"] = f"{len(cloud.ids)} estimated"
        for bar in cloud.scale_bars:
            rows[f"Bar {bar.first} to {bar.second}"] = (
                f"{bar.estimate.value * 1e3:.2f} ± {bar.estimate.sigma * 1e3:.2f} mm, "
                f"measured {bar.length * 1e3:.2f} mm"
            )
    rows |= _correction_facts(result.moving_links["tool"])
    lines += [f"{label:<15} {text}" for label, text in rows.items()]
    slight = [describe(c, result) for c in result.changes if not is_notable(c, result)]
    lines += [paragraph(f"{'Slight motion':<15} {text}", " " * 16) for text in slight]
    if all(is_at_floor(result, camera, slice(3, 6)) for camera in result.cameras):
        lines.append(paragraph(f"More views would hardly shrink the ±. {FLOOR_ADVICE}"))
    if result.validation is None:
        lines.append("Not validated: no views were held out to test the result.")
    return "\n".join([*lines, *warning_lines(result.warnings)])


def warning_lines(warnings: Sequence[Notice]) -> list[str]:
    lines = [
        paragraph(
            f"{'Note' if notice.code in NOTE_CODES else 'Warning'} [{notice.code}] {notice.message}"
        )
        for notice in warnings
    ]
    return ["", *lines] if lines else []


def against_truth(camera: CameraResult, true_pose: Array) -> str:
    """The true error beside the claimed uncertainty."""
    pose = camera.parent_from_camera
    error = pose_difference(pose, true_pose)
    about, along = parent_frame_sigmas(pose, camera.covariance)
    squared = float(error @ np.linalg.solve(camera.covariance, error))
    verdict = "inside" if squared < _CHI_SQUARE_95 else "outside"
    return "\n".join(
        [
            "Against the truth",
            AXES,
            columns("true error", pose[:3, :3] @ error[3:] * 1e3, 3, "mm"),
            columns("claimed 1 σ", along * 1e3, 3, "mm"),
            columns("true error", np.degrees(pose[:3, :3] @ error[:3]), 4, "deg"),
            columns("claimed 1 σ", np.degrees(about), 4, "deg"),
            f"The truth lies {verdict} the claimed 95% region "
            f"(χ² {squared:.1f}; 6 on average, {_CHI_SQUARE_95} at the region's edge).",
        ]
    )
