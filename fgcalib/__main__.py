"""The program's entry point, which answers Ctrl-C even while modules load."""

import signal
import sys


def run() -> None:
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from fgcalib.cli import main

        main()
    except (KeyboardInterrupt, Exception):
        # A library that is interrupted while it loads raises an ImportError, or worse.
        if not interrupts:
            raise
        sys.exit("\nAborted!")


if __name__ == "__main__":
    run()
