"""What each release promised, in a folder named after it, and the tests that hold us to it.

Never edit or regenerate a release's folder. To add the next one, run this with that release
installed, from the root of its source:

    PYTHONPATH=tests python -P -m released.record tests/released/vX_Y_Z
"""

from functools import cache
from pathlib import Path

import yaml

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("v*/snapshot.yaml"))


@cache
def snapshot(release):
    return yaml.safe_load((release / "snapshot.yaml").read_text("utf-8"))
