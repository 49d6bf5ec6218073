"""The lens model and distortion coefficients of an intrinsics file, however it names them."""

import re
from typing import Any

import numpy as np

from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.numbers import as_array, as_number
from fgcalib.read.formats.text import FilePath, quoted

_COEFFICIENTS = (
    r"(?:lens)?(?:dist|distortion)(?:coefficients?|coeffs?|coefs?|params|parameters|vector)?"
    r"|d|kc|畸变系数"
)
_OPENCV_ORDER = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_FISHEYE = re.compile(r"fisheye|equi(distant)?|kb4|.*kannalabrandt.*|opencvfisheye")
_FIVE_COEFFICIENT_MODELS = (
    "plumbbob",
    "radtan",
    "radialtangential",
    "brownconrady",
    "brown",
    "opencv5",
)
_REALSENSE = ("modifiedbrownconrady", "inversebrownconrady")
_OPENCV = (
    *_FIVE_COEFFICIENT_MODELS,
    "",
    "opencv",
    "opencv8",
    "opencvstandard",
    "rationalpolynomial",
    "pinhole",
    "pinholeradtan8",
    *_REALSENSE,
)
_OTHER_PROJECTIONS = re.compile(r"ds|doublesphere|e?ucm|omni\w*|mei|fov|ftheta|fisheye62\d?")
_NO_DISTORTION = ("none", "pinhole", "rectified", "perspectiveprojwithoutdistortion")


def _plain(key: object) -> str:
    return re.sub(r"[\W_]", "", str(key).lower())


class Fields(dict[str, Any]):
    """A mapping whose keys are in lower case, without spaces, dashes or underscores."""

    def __init__(self, mapping: dict[str, Any]) -> None:
        super().__init__((_plain(key), value) for key, value in mapping.items())

    def first(self, *keys: str) -> Any:
        return next((self[key] for key in keys if self.get(key) is not None), None)


def read_distortion(
    scopes: list[Fields], suffix: str, where: FilePath
) -> tuple[str, tuple[float, ...], list[Notice]]:
    """From the mapping that holds the camera matrix, or else from those around it."""
    pattern = re.compile(f"(?:{_COEFFICIENTS}){suffix}|coeffs|coefficients")
    nested = [
        Fields(value)
        for fields in scopes
        for key, value in fields.items()
        if pattern.fullmatch(key) and isinstance(value, dict)
    ]
    scopes = [*nested, *scopes]
    label = _label(scopes)
    has_others = as_number(scopes[len(nested)].get("xi")) or (
        label == "" and all(k in scopes[0] for k in ("alpha", "beta", "fx"))
    )
    if has_others or _OTHER_PROJECTIONS.fullmatch(label):
        raise _unsupported(label or "with xi or alpha", where)
    values = next(filter(None, (_coefficients(f, pattern, label, where) for f in scopes)), [])
    return _lens(label, values, where)


def _unsupported(label: str, where: FilePath) -> InputError:
    return InputError(
        f"{where}: the lens model {quoted(label)} is not supported. Use plumb_bob, "
        "rational_polynomial or equidistant, or leave the file out to estimate the intrinsics."
    )


def _label(scopes: list[Fields]) -> str:
    if any(fields.first("fisheyemodel", "fisheye") in (1, "1") for fields in scopes):
        return "fisheye"
    labels = [
        _plain(fields[key])
        for key in (
            "distortionmodel",
            "distortiontype",
            "lensmodel",
            "model",
            "cameramodel",
            "cameratype",
            "type",
        )
        for fields in scopes
        if isinstance(fields.get(key), str)
        # `model` and `type` can also hold the product name of the camera.
        and (key != "type" or "proj" in fields[key].lower() or _FISHEYE.match(_plain(fields[key])))
    ]
    return re.sub(r"^(rs2)?distortion", "", labels[0]) if labels else ""


def _coefficients(
    fields: Fields, pattern: re.Pattern[str], label: str, where: FilePath
) -> list[float]:
    if (radial := as_array(fields.get("radialdistortion"))) is not None:  # MATLAB
        tangential = as_array(fields.get("tangentialdistortion"))
        k = [*radial.ravel().tolist(), 0.0, 0.0, 0.0][: max(radial.size, 3)]
        return [
            *k[:2],
            *([0.0, 0.0] if tangential is None else tangential.ravel().tolist()),
            *k[2:],
        ]
    for key, value in fields.items():
        if not pattern.fullmatch(key) or value is None:
            continue
        if (numbers := as_array(value)) is not None:
            return [float(number) for number in numbers.ravel()]
        if not isinstance(value, dict) or "data" in value:
            raise InputError(
                f"{where}: the distortion {quoted(value)} is not a list of numbers. "
                "Write them with decimal points and commas between them."
            )
    # ViSP's coefficient from undistorted to distorted points is OpenCV's k1.
    names: tuple[str, ...] = ("kud",) if "kud" in fields else _OPENCV_ORDER
    if _FISHEYE.fullmatch(label):
        names = ("k1", "k2", "k3", "k4", "k5")
    given = [name for name in names if name in fields and as_array(fields[name]) is None]
    if not given:
        return []
    count = max(5, names.index(given[-1]) + 1)
    values = [as_number(fields[name]) if name in given else 0.0 for name in names[:count]]
    return [np.nan if value is None else value for value in values] + [0.0] * (count - len(values))


def _lens(
    label: str, values: list[float], where: FilePath
) -> tuple[str, tuple[float, ...], list[Notice]]:
    def sized(size: int) -> tuple[float, ...]:
        if any(values[size:]):
            raise InputError(
                f"{where} has {len(values)} distortion coefficients, and no lens model here takes "
                f"more than the first {size}. Leave the file out to estimate the intrinsics."
            )
        return (*values, *[0.0] * size)[:size]

    def notice(code: str, message: str) -> list[Notice]:
        return [Notice(code, f"{where} {message}")]

    if label in ("division", "polynomial"):
        return label, tuple(values), []
    if _FISHEYE.fullmatch(label):
        return "fisheye", sized(4), []
    if label in _NO_DISTORTION and not any(values):
        return "pinhole", (), []
    if not values:
        message = (
            "gives no distortion, so it is taken as zero. "
            "Unless the images are rectified, add the coefficients or leave the file out."
        )
        return "opencv5", sized(5), notice("distortion-missing", message)
    if label not in (*_OPENCV, "perspectiveprojwithdistortion") and any(values):
        raise _unsupported(label, where)
    if label in _REALSENSE and any(values):
        message = (
            f"has RealSense's model {quoted(label)}, which is read as plumb_bob, as its ROS driver "
            "does. They differ a little, so do not hold these intrinsics."
        )
        return "opencv5", sized(5), notice("distortion-model", message)
    if len(values) not in (4, 5, 8, 12, 14) and any(values):
        raise InputError(
            f"{where} has {len(values)} distortion coefficients. Give 4, 5 or 8, in the order "
            f"{' '.join(_OPENCV_ORDER)}, with decimal points."
        )
    if any(values[5:]) or label in ("opencv8", "rationalpolynomial"):
        message = (
            f"has {len(values)} distortion coefficients under the name of a model with 5; they are "
            "read as the rational model. Label them rational_polynomial, or other "
            "tools may drop some."
        )
        notices = notice("distortion-model", message) if label in _FIVE_COEFFICIENT_MODELS else []
        return "opencv8", sized(8), notices
    if len(values) == 4 and not label and any(values):
        message = (
            "has 4 distortion coefficients and names no model; they are read as k1 k2 p1 p2. "
            "For a fisheye lens, add distortion_model: equidistant."
        )
        return "opencv5", sized(5), notice("distortion-model", message)
    return "opencv5", sized(5), []
