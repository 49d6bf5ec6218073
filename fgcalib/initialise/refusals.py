"""The messages for input that contradicts itself."""

import re
from collections.abc import Sequence

import numpy as np

from fgcalib.common.messages import millimetres
from fgcalib.common.units import METRES
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import PoseFile, Reading, Recording
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.sensors.mounting import is_behind, viewing_direction

_LISTED = 6
_UNIT_TOLERANCE = 0.03


def _described(files: Sequence[PoseFile], readings: Sequence[Reading]) -> str:
    parts = [
        f"{file.name} {reading.description}" + (f" ({reading.flags})" if reading.flags else "")
        for file, reading in zip(files, readings, strict=True)
        if reading.description
    ]
    return ", with ".join(parts)


def _bullets(files: Sequence[PoseFile], candidates: Sequence[Sequence[Reading]]) -> str:
    lines = dict.fromkeys(f"\n  - {_described(files, readings)}" for readings in candidates)
    return "".join(list(lines)[:_LISTED])


def ambiguous_readings(
    files: Sequence[PoseFile], candidates: Sequence[Sequence[Reading]]
) -> InputError:
    return InputError(
        "The poses can be read in several ways that fit the views equally well but give "
        f"different results. Declare the right one, or add more varied views:"
        f"{_bullets(files, candidates)}",
        code="format-ambiguous",
    )


def ambiguous_units(
    files: Sequence[PoseFile], candidates: Sequence[tuple[Sequence[Reading], float]]
) -> InputError:
    """`candidates` fit, with the distance on the tool that each implies."""
    lines = "".join(
        f"\n  - {_described(files, readings)}; what rides on the tool is then about "
        f"{millimetres(offset)} from it"
        for readings, offset in candidates[:_LISTED]
    )
    return InputError(
        "Neither the motion nor the size of the rig tells whether the lengths are metres or "
        f"millimetres. Declare the unit, if one of these is right:{lines}",
        code="format-ambiguous",
    )


def left_handed(name: str, *, are_poses: bool) -> InputError:
    cause = (
        "One of the two pose files is left-handed, as those of game engines are, or the tracker "
        "was given mirrored images. In a left-handed file, negate y of each position, and x and z "
        "of each quaternion or rotation vector."
        if are_poses
        else "The images are mirrored, or the robot's frames are left-handed. Turn off the "
        "camera's flip or mirror setting, or flip the images back, and check that the robot's x, "
        "y and z follow the right-hand rule."
    )
    return InputError(
        f"The views of {name} fit only the mirror image of the robot's motion. {cause}",
        code="mirrored",
    )


def no_scale(name: str, *, is_declared: bool = False) -> UndeterminedError:
    """`is_declared` if the user said that the scale is unknown."""
    return UndeterminedError(
        f"{name}: the motion gives no scale. The robot only turns about one point, or moves too "
        "little beside the noise, and that fits a target of any size. Add views that move the tool "
        "sideways by a third of the working distance without turning it."
        + " If you know the scale, leave out --unknown-scale."
        * is_declared,
        code="no-scale",
    )


def contradicted_reading(
    files: Sequence[PoseFile], declared: Sequence[Reading], candidates: Sequence[Sequence[Reading]]
) -> InputError:
    return InputError(
        f"The views contradict the pose format that was declared: {_described(files, declared)}. "
        f"This fits them:{_bullets(files, candidates)}",
        code="format-contradicted",
    )


def inverted_link(
    files: Sequence[PoseFile], given: Sequence[Reading], fitting: Sequence[Reading]
) -> InputError:
    """For a loop of several links, some of which fit only the other way round."""
    turned = [n for n, reading in enumerate(fitting) if reading.inverted != given[n].inverted]
    return InputError(
        "The views fit only if these poses are inverted: "
        f"{_described([files[n] for n in turned], [fitting[n] for n in turned])}.",
        code="inverted-poses",
    )


def _parents(recording: Recording, pair: Pair) -> tuple[str, str]:
    return recording.cameras[pair.camera].parent, recording.targets[pair.target].parent


def _other_mounting(recording: Recording, pair: Pair) -> str:
    ours, theirs = _parents(recording, pair)
    if "tool" in (ours, theirs):
        return f"the mounting is --mount {FrameTree.of(recording).mount(theirs)}"
    return f"the camera's parent is {theirs} and the target's is {ours}"


def wrong_mount(recording: Recording, pair: Pair) -> InputError:
    """For a loop whose fit gives no distances to rank the explanations by."""
    (ours, theirs), other = _parents(recording, pair), "the poses are inverted (--invert-poses)"
    if "reference" in pair.reported:
        other = "the files of --poses and --reference-poses are swapped"
    elif recording.robot_type == "cartesian":
        other += ", or one axis of the robot or of the image is mirrored"
    if pair.measured:
        other += (
            ", or the sensor's are (--invert-target-poses). These fit equally but give different "
            "results, so go by what your files hold"
        )
    return InputError(
        f"The views of {recording.cameras[pair.camera].name} do not fit a camera on the {ours} "
        f"with its target on the {theirs}. They fit the other way round: "
        f"{_other_mounting(recording, pair)}, or {other}.",
        code="wrong-mount",
    )


def inverted_rig(
    recording: Recording,
    pair: Pair,
    files: Sequence[PoseFile],
    candidates: Sequence[tuple[Sequence[Reading], tuple[float, float]]],
) -> InputError:
    """`candidates` fit, with the distances on the tool and from the base that they imply."""
    declared = "eye-in-hand" if pair.robot_direction > 0 else "eye-to-hand"
    rider, other = ("camera", "target")[:: pair.robot_direction]

    def rank(offset: float, readings: Sequence[Reading], seen: Reading) -> tuple[bool, float]:
        """In the robot file's own lengths, so that none gains by a smaller unit."""
        return pair.measured and is_behind(viewing_direction(seen.poses)), offset / readings[0].unit

    explanations = [
        (
            rank(on_tool, readings, readings[-1]),
            on_tool,
            f"the poses are inverted: {_described(files, readings)}; the {rider}",
        )
        for readings, (on_tool, _) in candidates
    ]
    readings, (on_tool, standing) = candidates[0]
    distance = standing if readings[0].inverted else on_tool
    # The mounting goes first among equals: it is the commoner mistake.
    mounting = f"{_other_mounting(recording, pair)}; the {other}"
    explanations.append(
        (rank(0.99 * distance, readings, files[-1].readings[0]), distance, mounting)
    )
    explanations.sort()
    lines = "".join(
        f"\n  - {text} is then about {millimetres(offset)} from the tool"
        for _, offset, text in explanations
    )
    return InputError(
        f"The views of {recording.cameras[pair.camera].name} do not fit an {declared} mounting "
        "with the poses as they stand. "
        f"These explanations fit equally well, the more plausible first:{lines}",
        code="wrong-mount" if explanations[0][2] == mounting else "inverted-poses",
    )


def rescaled_spec(spec: str, scale: float, digits: int = 4) -> str:
    """A target's description with every length multiplied."""

    def scaled(match: re.Match[str]) -> str:
        return np.format_float_positional(float(match[1]) * scale, digits, False, False, "-")

    return re.sub(r"(?<=:)([\d.]+)(?=(mm|cm|m|in)(:|$))", scaled, spec)


def _other_units(scale: float, readings: Sequence[Reading]) -> str:
    """The units that would explain a scale. Centimetres and inches are never inferred."""
    flags = [
        f"{flag} {name}"
        for flag, reading, power in zip(
            ("--length-unit", "--target-length-unit"), readings, (-1, 1), strict=False
        )
        for name, metres in METRES.items()
        if reading.flags and abs(reading.unit * scale**power / metres - 1.0) < _UNIT_TOLERANCE
    ]
    return f"Another length unit would explain it: {' or '.join(flags)}." if flags else ""


def wrong_scale(
    recording: Recording,
    camera: int,
    target: int,
    scale: float,
    share: float,
    readings: Sequence[Reading] = (),
) -> InputError:
    """`share` is the scale's standard deviation over its value.

    `readings` are the robot's and the sensor's.
    """
    units = _other_units(scale, readings)
    board, digits = recording.targets[target].board, 4 if share < 0.002 else 3
    factor = f"{scale:.{digits}g} (± {max(share, 0.001):.1%})"
    if recording.cameras[camera].measures_points:
        return InputError(
            f"The robot moves {factor} times as far as {recording.cameras[camera].name} measures. "
            "Check the length units of its points, of the target and of the poses.",
            code="wrong-scale",
        )
    if board is None:
        return InputError(
            f"The robot moves {factor} times as far as {recording.cameras[camera].name} reports. "
            + (
                units
                or "Check the marker size given to the tracker, and the length units. If the "
                "robot's lengths are right, --unknown-scale estimates the sensor's."
            ),
            code="wrong-scale",
        )
    remedy = (
        "check the poses' length unit"
        if abs(scale - 1.0) > MISFIT.max_scale_error
        else "keep it with --trust-scale"
    )
    return InputError(
        f"Measured against the robot's motion, the target is about {factor} times the size of "
        f"{board.spec}. Measure its squares, and declare what you measure. To estimate the size "
        f"instead, with its uncertainty, give --target {rescaled_spec(board.spec, scale, digits)} "
        f"--unknown-scale. If the declared size is right, {remedy}. {units}".strip(),
        code="wrong-scale",
    )
