"""The `fgcalib` command: its subcommands, and errors as messages with an exit status."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Any

import click

from fgcalib import __version__
from fgcalib.errors import CalibrationError

_COMMANDS = (
    "demo",
    "calibrate",
    "live",
    "plan",
    "stream",
    "replay",
    "pivot",
    "locate",
    "correct",
    "verify",
    "diff",
    "compare",
    "export",
    "simulate",
    "target",
)


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"fgcalib.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a legacy console cannot show σ
                stream.reconfigure(errors="replace")
        try:
            return super().invoke(ctx)
        except CalibrationError as error:
            lines = f"Error [{error.code}] {error}", *getattr(error, "__notes__", ())
            click.echo("\n".join(lines), err=True)
            ctx.exit(error.exit_status)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fgcalib")
def main() -> None:
    """Find where a robot's camera is, and how sure that is.

    Exit status: 0 done, 2 unusable input, 3 the data cannot determine a calibration or fail
    your tolerance.
    """
    # More BLAS threads do not help with such small matrices, and they slow the detection.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports create many objects and no garbage, so collecting wastes time, above all at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
