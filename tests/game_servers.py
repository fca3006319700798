"""Stand-ins for the two games on loopback, with bytes of their own. Each keeps what it got in `heard`."""

import os
import socket
import threading
from contextlib import suppress


def udp_socket():
    each = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    each.bind(("127.0.0.1", 0))
    return each


class Server:
    def __init__(self):
        self._socket, self._stop = udp_socket(), threading.Event()
        self._socket.settimeout(0.02)
        self.url = f"{self.scheme}://127.0.0.1:{self._socket.getsockname()[1]}"
        self.heard, self.client = [], None
        self.loses = lambda datagram: False
        self.copies = 1
        self.restart()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def restart(self):
        """It forgets its client, but keeps its port, which nobody else may get."""
        self.token = os.urandom(8)

    def say(self, datagram):
        for _ in range(self.copies):
            self._socket.sendto(datagram, self.client)

    def _serve(self):
        while True:
            with suppress(TimeoutError, ConnectionError):
                datagram, self.client = self._socket.recvfrom(4096)
                if not self.loses(datagram):
                    self.answer(datagram)
                    self.heard.append(datagram)
                continue
            if self._stop.is_set():
                return

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._socket.close()


class Cybathlon(Server):
    scheme = "cybathlon2024"
    rejects, answers_pings, client_token = False, True, b""

    def tell(self, kind, body=b"", flags=0):
        self.say(bytes([kind, flags]) + self.client_token + body)

    def answer(self, datagram):
        if len(datagram) == 10 and datagram[:2] == b"\x00\x00":
            self.client_token = datagram[2:]
            self.tell(1) if self.rejects else self.tell(2, self.token, flags=1)
        elif datagram == b"\x05\x00" + self.token and self.answers_pings:
            self.tell(6)

    @property
    def sticks(self):
        """The buttons, x and y of each well-formed `data` with today's token."""
        sound = (each for each in list(self.heard) if each[:10] == b"\x04\x00" + self.token)
        return [(each[10], each[12], each[13]) for each in sound if len(each) == 14 and not each[11]]

    @property
    def stick(self):
        return next(reversed(self.sticks), None)

    @property
    def was_left_in_neutral(self):
        return self.heard[-4:] == [b"\x04\x00" + self.token + b"\x00\x00\x80\x80"] * 3 + [
            b"\x03\x00" + self.token
        ]


class Peaks(Server):
    scheme = "peaks"

    def answer(self, datagram):
        if len(datagram) == 18 and datagram[:2] == b"\x01\x00":
            self.say(b"\x02" + self.token)
        elif datagram == b"\x03\x00" + self.token:
            self.say(b"\x04")

    @property
    def commands(self):
        sound = (each for each in list(self.heard) if each[:10] == b"\x05\x00" + self.token)
        return [each[10:].rstrip(b"\0").decode() for each in sound if len(each) == 18]
