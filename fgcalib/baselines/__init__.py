"""Published methods beside fgcalib's, on one recording. The main path does not import this."""

from fgcalib.baselines.comparison import compare
from fgcalib.baselines.table import Comparison, MethodResult

__all__ = ["Comparison", "MethodResult", "compare"]
