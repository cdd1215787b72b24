"""The sockets and ports. Each link has its own thread and never blocks, so no peer can hold up the tracker."""

import os
import select
import socket
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..formats.addresses import socket_address
from ..formats.config import NodeSettings
from ..formats.text import naming
from ..records import Solution
from ..sky.epoch import utc_of_stamp
from .nos3 import SerialDevice, text_record
from .packets import PacketEncoder

Clock = Callable[[], int]
Fault = Callable[[str, str], None]
_MOST_CLIENTS = 8


class Latest:
    """The newest solution, which turns into no solution as it goes stale."""

    def __init__(self, stale_after_s: float) -> None:
        self._stale_after_s = stale_after_s
        self.clear()

    def clear(self) -> None:
        self._held = Solution(), 0.0

    def put(self, solution: Solution) -> None:
        """A frame's answer can come after the gyro's for a later time, and is then not news."""
        held = self._held[0]
        behind_ns = (held.stamp_ns or 0) - (solution.stamp_ns or 0)
        repeated = behind_ns == 0 and solution.quaternion_xyzw == held.quaternion_xyzw
        if not (repeated or 0 < behind_ns < self._stale_after_s * 1e9):
            self._held = solution, time.monotonic()

    def get(self) -> Solution:
        solution, arrived = self._held
        return solution if time.monotonic() - arrived < self._stale_after_s else Solution()


@contextmanager
def _repeating(step: Callable[[], None], period_s: float, name: str, fault: Fault) -> Iterator[None]:
    stop = threading.Event()

    def run() -> None:
        due = time.monotonic()
        while not stop.wait(max(0.0, due - time.monotonic())):
            due = max(due + period_s, time.monotonic())
            try:
                step()
            except OSError as error:
                fault(f"{name} link failed", str(error))
                stop.wait(0.2)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def _udp(
    target: tuple[int, Any], encoder: PacketEncoder, period_s: float, latest: Latest, now_ns: Clock, fault: Fault
) -> Iterator[None]:
    def step() -> None:
        sender.sendto(encoder.encode(latest.get(), now_ns()), target[1])

    with socket.socket(target[0], socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        with _repeating(step, period_s, "udp", fault):
            yield


@contextmanager
def _tcp(
    where: tuple[int, Any], layout: str, epoch: str, period_s: float, latest: Latest, now_ns: Clock, fault: Fault
) -> Iterator[None]:
    clients: list[socket.socket] = []

    def step() -> None:
        with suppress(BlockingIOError):
            while len(clients) < _MOST_CLIENTS:
                clients.append(listener.accept()[0])
                clients[-1].setblocking(False)
                clients[-1].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)  # little room for stale records
        solution = latest.get()
        stamp_ns = solution.stamp_ns or now_ns()
        record = text_record(solution, utc_of_stamp(stamp_ns, epoch) or stamp_ns, layout)
        for client in list(clients):
            with suppress(OSError):
                client.recv(65536)  # whatever it says is ignored
            with suppress(OSError):
                if client.send(record) == len(record):
                    continue
            clients.remove(client)
            client.close()
            fault("tcp client dropped", "it left, or does not keep up")

    with naming("tcp"):
        listener = socket.create_server(where[1], family=where[0])
    listener.setblocking(False)
    try:
        with _repeating(step, period_s, "tcp", fault):
            yield
    finally:
        for each in (listener, *clients):
            each.close()


@contextmanager
def _serial(path: Path, pseudo: bool, latest: Latest, _: Clock, fault: Fault) -> Iterator[None]:
    device = SerialDevice()

    def step() -> None:
        if select.select([port], [], [], 0.1)[0]:
            if not (received := os.read(port, 4096)):
                raise OSError(f"{path} has hung up")
            if not (reply := device.answer(received, latest.get())):
                time.sleep(0.001)  # so that a babbling peer cannot take the processor
            with suppress(BlockingIOError):  # a peer that does not read loses its replies
                os.write(port, reply)

    with ExitStack() as stack:
        with naming(f"{'serial_pty' if pseudo else 'serial_port'}: {path}"):
            port, line = os.openpty() if pseudo else (os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK),) * 2
            for descriptor in {port, line}:
                stack.callback(os.close, descriptor)
            if not os.isatty(line):
                raise InputError("not a serial port")
            tty.setraw(line)
            mode = termios.tcgetattr(line)
            mode[2] = mode[2] & ~(termios.CSTOPB | termios.CRTSCTS) | termios.CLOCAL | termios.CREAD
            mode[4] = mode[5] = termios.B115200
            termios.tcsetattr(line, termios.TCSANOW, mode)
            os.set_blocking(port, False)
            if pseudo:
                if path.is_symlink() and os.readlink(path).startswith("/dev/pts/"):  # left by a run that was killed
                    path.unlink()
                path.symlink_to(os.ttyname(line))
                stack.callback(path.unlink, missing_ok=True)
        with _repeating(step, 0.0, "serial", fault):
            yield


def open_links(
    options: NodeSettings, epoch: str
) -> list[Callable[[Latest, Clock, Fault], AbstractContextManager[None]]]:
    """Check the settings now, and return what opens each link."""
    links: list[Any] = []
    period_s = 1 / options.link_rate_hz
    utc_of_stamp(0, epoch)
    if options.udp:
        links.append(
            partial(
                _udp, socket_address("udp", options.udp, socket.SOCK_DGRAM), PacketEncoder(options, epoch), period_s
            )
        )
    if options.tcp:
        where = socket_address("tcp", options.tcp, socket.SOCK_STREAM)
        links.append(partial(_tcp, where, options.tcp_layout, epoch, period_s))
    links += [
        partial(_serial, Path(path), pseudo)
        for path, pseudo in ((options.serial_port, False), (options.serial_pty, True))
        if path
    ]
    if not links:
        raise InputError("the bridge needs at least one of udp, tcp, serial_port and serial_pty")
    return links
