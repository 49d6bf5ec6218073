"""OpenCV's marker dictionaries, named here so that reading a spec does not load OpenCV."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fgcalib.common.geometry import Mask

if TYPE_CHECKING:
    import cv2


@dataclass(frozen=True)
class Dictionary:
    name: str
    bits: int
    """Along one side of a marker, without its border."""
    size: int
    """How many markers it holds."""

    def opencv(self) -> "cv2.aruco.Dictionary":
        import cv2

        return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, self.name))

    def black_cells(self, marker_id: int, border: int = 1) -> Mask:
        """The marker's picture, with a black border of `border` cells."""
        side = self.bits + 2 * border
        return self.opencv().generateImageMarker(marker_id, side, borderBits=border) < 128


APRILTAG_PREFIX = "DICT_APRILTAG_"
DICTIONARIES = {
    dictionary.name: dictionary
    for dictionary in (
        *(
            Dictionary(f"DICT_{bits}X{bits}_{size}", bits, size)
            for bits in (4, 5, 6, 7)
            for size in (50, 100, 250, 1000)
        ),
        Dictionary("DICT_ARUCO_ORIGINAL", 5, 1024),
        Dictionary("DICT_ARUCO_MIP_36h12", 6, 250),
        Dictionary("DICT_APRILTAG_16h5", 4, 30),
        Dictionary("DICT_APRILTAG_25h9", 5, 35),
        Dictionary("DICT_APRILTAG_36h10", 6, 2320),
        Dictionary("DICT_APRILTAG_36h11", 6, 587),
    )
}
