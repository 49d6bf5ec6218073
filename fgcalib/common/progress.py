"""How long stages report progress without printing."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's label, the steps done and the steps in all."""


def silent(label: str, done: int, total: int) -> None:
    """The default: report nothing."""
