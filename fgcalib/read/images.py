"""Finding image files and decoding them to 8-bit grey."""

import glob
import io
import os
import re
from collections.abc import Sequence, Set
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fgcalib.data.image import Image, ImageSource
from fgcalib.errors import InputError

if TYPE_CHECKING:
    import PIL.Image


MAX_PIXELS = 80_000_000
MAX_FILE_BYTES = 1_000_000_000
IMAGE_SUFFIXES = frozenset(
    {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
)
_FORMATS = ("PNG", "JPEG", "BMP", "TIFF", "PPM", "WEBP")
_GLARE_RATIO, _GLARE_SHARE = 8.0, 1e-3
_TIFF_BITS, _TIFF_ORIENTATION = 258, 274


def natural_key(name: str | os.PathLike[str]) -> tuple[list[str | int], str]:
    """A sort key that puts im2 before im10, whatever the letter case."""
    text = os.fspath(name)
    parts = re.split(r"([0-9]+)", text.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


def list_images(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    suffixes: Set[str] = IMAGE_SUFFIXES,
) -> list[Path]:
    """The images of a folder or a glob in natural order, or those of a list in its own order."""
    if not isinstance(source, str | os.PathLike):
        if not len(source):
            raise InputError("The list of images is empty. Name at least one.", code="no-images")
        return [image for entry in source for image in list_images(entry, suffixes)]
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        if path.is_file():
            return [path]
        entries = list(path.iterdir()) if path.is_dir() else _matches(path)
        images = [entry for entry in entries if _is_image(entry, suffixes)]
        if not images:
            raise InputError(_why_no_images(path, entries), code="no-images")
    except OSError as error:
        raise InputError(
            f"{path}: cannot be listed ({error.strerror}). Check the path and its permissions.",
            code="no-images",
        ) from error
    return sorted(images, key=natural_key)


def _matches(pattern: Path) -> list[Path]:
    # The part that exists is taken literally, since brackets are legal in a folder's name.
    folder = next((parent for parent in pattern.parents if parent.is_dir()), None)
    if folder is None:
        return []
    rest = _in_any_case(str(pattern.relative_to(folder)))
    # Unlike Path.glob, this skips hidden folders and accepts any pattern.
    names = glob.glob(rest, root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in set(names)]


def _in_any_case(pattern: str) -> str:
    return re.sub(
        r"\[[^]]*\]|([A-Za-z])",
        lambda match: f"[{match[1].lower()}{match[1].upper()}]" if match[1] else match[0],
        pattern,
    )


def _is_image(path: Path, suffixes: Set[str] = IMAGE_SUFFIXES) -> bool:
    # A broken link stays in the list: dropping it would shift the pairing with the poses.
    has_image_name = path.suffix.lower() in suffixes and not path.name.startswith(".")
    return has_image_name and not path.is_dir()


def _why_no_images(path: Path, entries: list[Path]) -> str:
    if not entries and not path.is_dir():
        return f"{path}: no such file or folder, and no file matches it. Check the path."
    message = f"{path}: holds no images ({' '.join(sorted(IMAGE_SUFFIXES))})."
    for folder in sorted(entries, key=natural_key):
        if folder.is_dir() and any(map(_is_image, folder.glob("*"))):
            return f"{message} There are some in {folder}: name that folder."
    return f"{message} Name the folder with the images, or convert them to PNG."


def load_image(source: ImageSource | str) -> Image:
    """The image as 8-bit grey, as the sensor saw it: EXIF orientation is ignored."""
    if isinstance(source, str | os.PathLike):
        return _to_grey(decode_image(Path(source)), str(source))
    return _to_grey(np.asarray(source() if callable(source) else source), "An image array")


def _unreadable(name: object, cause: str) -> InputError:
    return InputError(f"{name}: {cause}", code="unreadable-image")


def decode_image(path: Path) -> NDArray[Any]:
    """The file's own numbers. Colour may have been turned to grey."""
    import PIL.Image

    too_large = f"is past the limit of {MAX_PIXELS // 10**6} megapixels or 1 GB. Scale it down."
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise _unreadable(path, too_large)
        data = path.read_bytes()
    except OSError as error:
        raise _unreadable(path, f"cannot be read ({error.strerror}). Check the path.") from error
    try:
        with PIL.Image.open(io.BytesIO(data), formats=_FORMATS) as picture:
            if picture.width * picture.height > MAX_PIXELS:
                raise _unreadable(path, too_large)
            return _pixels(picture, data)
    except (PIL.Image.DecompressionBombError, PIL.Image.DecompressionBombWarning) as error:
        raise _unreadable(path, too_large) from error
    except PIL.UnidentifiedImageError as error:
        cause = "is not a PNG, JPEG, BMP, TIFF, PNM or WebP image" if data else "is empty"
        raise _unreadable(path, f"{cause}. Copy or export it again.") from error
    except InputError:
        raise
    except Exception as error:  # Decoders raise errors of many kinds on damaged data.
        raise _unreadable(path, f"is damaged or cut short ({error}). Copy it again.") from error


def _pixels(picture: "PIL.Image.Image", data: bytes) -> NDArray[Any]:
    import cv2

    tiff_tags = dict(getattr(picture, "tag_v2", {}))
    deep_colour = picture.mode.startswith("RGB") and np.max(tiff_tags.get(_TIFF_BITS, 8)) > 8
    pixels: NDArray[Any] | None
    # OpenCV is the faster on PNG and keeps 16-bit colour, but it fills in a truncated JPEG.
    if picture.format == "PNG" or deep_colour:
        picture.verify()
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
        if pixels is None:
            raise OSError("bad pixel data")
    else:
        picture.draft("L", None)
        as_is = picture.mode == "L" or picture.mode.startswith(("I", "F"))
        pixels = np.asarray(picture if as_is else picture.convert("L"))
    # Both libraries always apply a TIFF's orientation tag, so undo it.
    orientation = tiff_tags.get(_TIFF_ORIENTATION, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels


def _to_grey(pixels: NDArray[Any], name: str) -> Image:
    import cv2

    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    colour = pixels.ndim == 3 and pixels.shape[2] in (3, 4)
    if not (colour or pixels.ndim == 2) or not pixels.size or pixels.dtype.kind not in "buif":
        raise _unreadable(
            name,
            f"has shape {pixels.shape} and type {pixels.dtype}. "
            "Give numbers of shape (height, width), or with 3 or 4 channels last.",
        )
    if pixels.shape[0] * pixels.shape[1] > MAX_PIXELS:
        raise _unreadable(name, f"has more than {MAX_PIXELS // 10**6} megapixels. Scale it down.")
    if pixels.dtype != np.uint8:
        pixels = np.nan_to_num(pixels.astype(np.float32), posinf=0.0, neginf=0.0)
    if colour:
        pixels = cv2.cvtColor(np.ascontiguousarray(pixels), cv2.COLOR_BGR2GRAY)
    if pixels.dtype != np.uint8:
        # The type does not tell the range: 10- and 12-bit cameras write 16-bit files.
        pixels = np.rint(np.maximum(pixels, 0.0) / _white_level(pixels) * 255.0).clip(max=255.0)
    return np.ascontiguousarray(pixels, np.uint8)


def _white_level(pixels: NDArray[Any]) -> float:
    """The brightest value, unless that is a hot pixel or a small glare far above all others."""
    import cv2

    brightest = max(float(pixels.max()), 1e-30)
    level = float(cv2.medianBlur(np.ascontiguousarray(pixels), 3).max())
    if np.mean(pixels > brightest / _GLARE_RATIO) < _GLARE_SHARE:
        level = min(level, float(pixels[pixels <= brightest / _GLARE_RATIO].max()))
    return level if 0.0 < level < brightest / 2.0 else brightest
