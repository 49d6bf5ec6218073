"""A TCP connection that is made again whenever it is lost."""

import socket
import threading
import time
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urlsplit

from fgcalib.errors import InputError, Notice
from fgcalib.live.inbox import Inbox

_CONNECT_SECONDS, _RETRY_SECONDS, _POLL_SECONDS = 2.0, 0.5, 0.2
_DEAD_SECONDS = 5.0  # a pulled cable closes no connection


class ProtocolError(Exception):
    """The bytes cannot be the next message, so the connection must start again."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, usual_port: int, flag: str) -> "Address":
        try:
            parts = urlsplit(f"//{text.strip()}")
            if parts.hostname and not (parts.path or parts.username) and parts.port != 0:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or usual_port)
        except ValueError:
            pass
        raise InputError(
            f"{flag} is {text!r}. Give HOST or HOST:PORT, as in 127.0.0.1:{usual_port}."
        )

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Connection:
    def __init__(self, connected: socket.socket, stop: threading.Event) -> None:
        self._socket, self._stop = connected, stop
        connected.settimeout(_POLL_SECONDS)

    def send(self, content: bytes) -> None:
        self._socket.sendall(content)

    def read(self, size: int) -> bytearray:
        content, filled, heard = bytearray(size), 0, time.monotonic()
        while filled < size:
            if self._stop.is_set():
                raise ConnectionAbortedError("the run has ended")
            try:
                count = self._socket.recv_into(memoryview(content)[filled:])
            except TimeoutError:
                if time.monotonic() - heard > _DEAD_SECONDS:
                    raise TimeoutError(f"it sent nothing for {_DEAD_SECONDS:.0f} s") from None
                continue
            if not count:
                raise ConnectionResetError("it closed the connection")
            filled, heard = filled + count, time.monotonic()
        return content


def keep_connected(
    address: Address,
    name: str,
    inbox: Inbox,
    stop: threading.Event,
    receive: Callable[[Connection], None],
    if_refused: str = "",
) -> None:
    """Call `receive` for each new connection. It clears the notice `address` once all is well."""
    while not stop.is_set():
        try:
            with socket.create_connection(address, _CONNECT_SECONDS) as connected:
                receive(Connection(connected, stop))
        except ProtocolError as error:
            inbox.malformed(f"{name} at {address}", f"{error}. The connection starts again")
        except OSError as error:
            advice = if_refused if isinstance(error, ConnectionRefusedError) else ""
            message = (
                f"No connection to {name} at {address}: {error.strerror or error}. Check the "
                f"address, and that it is running.{advice}"
            )
            if not stop.is_set():
                inbox.notices.hold(address, Notice("source-lost", message))
        stop.wait(_RETRY_SECONDS)
