"""Network addresses, as settings spell them."""

import socket
from typing import Any

from ..base.errors import InputError
from .text import naming


def socket_address(name: str, text: str, kind: int) -> tuple[int, Any]:
    """Address family and socket address of [HOST:]PORT."""
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"{name}: {text!r} is not HOST:PORT")
    with naming(f"{name}: {text}"):
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", int(port), type=kind)
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address
