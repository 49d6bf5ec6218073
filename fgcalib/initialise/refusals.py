"""The messages for input that contradicts itself."""

import re
from collections.abc import Sequence

from fgcalib.common.messages import degrees, millimetres
from fgcalib.data.recording import MOUNT_OF, OTHER_PARENT, Camera, PoseFile, Reading, Recording
from fgcalib.errors import InputError
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.thresholds import MISFIT

_LISTED = 6


def _described(files: Sequence[PoseFile], readings: Sequence[Reading]) -> str:
    parts = [
        f"{file.name} {reading.description}" + (f" ({reading.flags})" if reading.flags else "")
        for file, reading in zip(files, readings, strict=True)
        if reading.description
    ]
    return ", with ".join(parts)


def _bullets(files: Sequence[PoseFile], candidates: Sequence[Sequence[Reading]]) -> str:
    return "".join(f"\n  - {_described(files, readings)}" for readings in candidates[:_LISTED])


def ambiguous_readings(
    files: Sequence[PoseFile], candidates: Sequence[Sequence[Reading]]
) -> InputError:
    return InputError(
        "The poses can be read in several ways that fit the views equally well but give "
        f"different results. Declare the right one, or add more varied views:"
        f"{_bullets(files, candidates)}",
        code="format-ambiguous",
    )


def contradicted_reading(
    files: Sequence[PoseFile], declared: Sequence[Reading], candidates: Sequence[Sequence[Reading]]
) -> InputError:
    return InputError(
        f"The views contradict the pose format that was declared: {_described(files, declared)}. "
        f"This fits them:{_bullets(files, candidates)}",
        code="format-contradicted",
    )


def mirrored_rig(
    camera: Camera,
    files: Sequence[PoseFile],
    candidates: Sequence[tuple[Sequence[Reading], tuple[float, float]]],
) -> InputError:
    """`candidates` fit, with the distances on the tool and from the base that they imply."""
    declared, other = MOUNT_OF[camera.parent], MOUNT_OF[OTHER_PARENT[camera.parent]]
    rider = {"eye-in-hand": "camera", "eye-to-hand": "target"}
    explanations = [
        (on_tool, f"the poses are inverted: {_described(files, readings)}; the {rider[declared]}")
        for readings, (on_tool, _) in candidates
    ]
    readings, (on_tool, standing) = candidates[0]
    distance = standing if readings[0].inverted else on_tool
    # The mounting goes first among equals: it is the commoner mistake.
    explanations.append((0.99 * distance, f"the mounting is --mount {other}; the {rider[other]}"))
    explanations.sort()
    lines = "".join(
        f"\n  - {text} is then about {millimetres(offset)} from the tool"
        for offset, text in explanations
    )
    return InputError(
        f"The views of {camera.name} do not fit an {declared} mounting with the poses as they "
        f"stand. These explanations fit equally well, the more plausible first:{lines}",
        code="wrong-mount" if "--mount" in explanations[0][1] else "inverted-poses",
    )


def rescaled_spec(spec: str, scale: float) -> str:
    """A target's description with every length multiplied."""
    return re.sub(
        r"(?<=:)([\d.]+)(?=(mm|cm|m|in)(:|$))", lambda m: f"{float(m[1]) * scale:.4g}", spec
    )


def wrong_scale(recording: Recording, camera: int, target: int, scale: float) -> InputError:
    board = recording.targets[target].board
    if board is None:
        return InputError(
            f"The robot moves {scale:.4g} times as far as {recording.cameras[camera].name} "
            "reports. Check the marker size given to the tracker and the length units, or let "
            "the scale be estimated with --unknown-scale.",
            code="wrong-scale",
        )
    remedy = (
        "check the poses' length unit"
        if abs(scale - 1.0) > MISFIT.max_scale_error
        else "keep it with --trust-scale"
    )
    return InputError(
        f"Measured against the robot's motion, the target is about {scale:.3g} times the size of "
        f"{board.spec}. Measure its squares: --target {rescaled_spec(board.spec, scale)} would "
        f"fit. If the size is right, {remedy}.",
        code="wrong-scale",
    )


def inconsistent(recording: Recording, pair: Pair, misfit: float) -> InputError:
    return InputError(
        f"The views of {recording.cameras[pair.camera].name} do not agree with the robot poses: "
        f"the typical view is off by about {degrees(misfit)}, or {misfit:.0%} of its distance, "
        "and no other pose format, mounting or pairing fits. Check that images and poses come "
        "from the same run in the same order, that the poses are the tool's, and that neither "
        "camera nor target moved in its mount.",
        code="inconsistent-poses",
    )
