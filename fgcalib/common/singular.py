"""A singular matrix as a refusal that says what to do."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fgcalib.errors import UndeterminedError


def undetermined() -> UndeterminedError:
    return UndeterminedError(
        "The views leave part of the calibration undetermined. Add views that turn the tool by "
        "20° or more about different axes, at different distances from the target."
    )


@contextmanager
def refusing_singular() -> Iterator[None]:
    """Also serves as a decorator."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise undetermined() from error
