"""The sockets to a TiA server."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from ipaddress import ip_address

from sessionkit.devices.addresses import Address
from sessionkit.devices.tia.wire import Reply, WireError, parse_meta_info, read_reply, request, split_packets

_ANSWER_S = 2.0
_RECEIVE_S = 0.1
_BUFFER_BYTES = 1 << 22


class Connection:
    """Data is flowing once this is built. Trouble is an `OSError` or a `WireError`."""

    def __init__(self, address: Address) -> None:
        self._udp = address.path == "udp"
        self._buffer = bytearray()
        with ExitStack() as stack:
            self._control = stack.enter_context(
                socket.create_connection((address.host, address.port), _ANSWER_S)
            )
            self._replies = stack.enter_context(self._control.makefile("rb"))
            self._server = self._control.getpeername()[0]
            self._ask("CheckProtocolVersion", "OK")
            self.meta = parse_meta_info(self._ask("GetMetaInfo", "MetaInfo").body)
            port = self._ask(
                f"GetDataConnection:{'UDP' if self._udp else 'TCP'}", "DataConnectionPort"
            ).parameter
            if not (port.isdecimal() and 0 < int(port) <= 0xFFFF):
                raise WireError(f"it named the data port {port[:20]!r}")
            kind = socket.SOCK_DGRAM if self._udp else socket.SOCK_STREAM
            self._data = stack.enter_context(socket.socket(self._control.family, kind))
            self._open_data(int(port))
            self._ask("StartDataTransmission", "OK")
            self._sockets = stack.pop_all()

    def _open_data(self, port: int) -> None:
        with suppress(OSError):
            self._data.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._data.settimeout(_ANSWER_S)
        if self._udp:
            # A server broadcasts, even on loopback, and only a socket on every address hears that.
            self._data.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._data.bind(("", port))
        else:
            self._data.connect((self._server, port))
        self._data.settimeout(_RECEIVE_S)

    def _is_local(self) -> bool:
        return ip_address(self._server).is_loopback

    def _ask(self, command: str, expected: str) -> Reply:
        self._control.sendall(request(command))
        reply = read_reply(self._replies)
        if reply.command != expected:
            said = f"{reply.command} {reply.body.decode(errors='replace')}".strip()
            raise WireError(f"it answered {command} with {said[:200]!r}")
        return reply

    def receive(self) -> Iterator[bytes]:
        """The packets that come within a tenth of a second, as soon as there is one."""
        try:
            data, sender = self._data.recvfrom(1 << 16)
        except TimeoutError:
            self._check_control()
            return
        if self._udp:
            if sender[0] == self._server or (self._is_local() and ip_address(sender[0]).is_loopback):
                yield data
            return
        if not data:
            raise WireError("it closed the connection")
        self._buffer += data
        while packets := split_packets(self._buffer):
            yield from packets

    def _check_control(self) -> None:
        """A server that shuts down says nothing: its sockets just close."""
        self._control.setblocking(False)
        with suppress(BlockingIOError):
            if not self._control.recv(1024):
                raise WireError("it closed the connection")

    def close(self) -> None:
        with suppress(OSError, WireError):
            self._control.settimeout(_RECEIVE_S * 3)
            self._ask("StopDataTransmission", "OK")
        self._sockets.close()
