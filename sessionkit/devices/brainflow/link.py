"""BrainFlow's session with a board, and the thread that empties its buffer."""

import atexit
import errno
import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sessionkit.devices.brainflow.address import PLAYBACK, BoardAddress, board_ids, library
from sessionkit.devices.live import Inbox
from sessionkit.errors import SessionkitError

_POLL_S = 0.005
_RETRY_S = 0.5
_GIVE_UP_S = 5.0
"""A session that has been silent this long is prepared anew: a board that was switched off waits to be started."""
_BUFFER_SAMPLES = 100_000
_LONGEST_CALL_S = 40.0
_CLOSE_OTHERS = "Close any other program that uses the board, such as the OpenBCI GUI or another sessionkit."
_FIND_PORT = (
    "Plug the dongle in, and check serial_port. It is such as COM3 on Windows, /dev/ttyUSB0 on Linux and "
    "/dev/cu.usbserial-… on macOS."
)
_PORT_ERRORS = (1, 2, 3)
_INVALID_ARGUMENTS, _UNSUPPORTED, _ALREADY_OPEN = 13, 14, 16
"""BrainFlow's exit codes."""


@dataclass(frozen=True)
class BoardBlock:
    values: np.ndarray
    """Samples × all that BrainFlow gives."""
    at_s: float
    session: int
    """How often the board has been connected anew."""


class BoardLink:
    """The session is prepared once this is built. After `start`, only the receiving thread calls BrainFlow."""

    def __init__(self, address: BoardAddress, inbox: Inbox) -> None:
        self._address, self._inbox = address, inbox
        parameters = library().BrainFlowInputParams()
        vars(parameters).update(address.parameters)
        self._board = library().BoardShim(board_ids()[address.board], parameters)
        # Its destructor asks this, and would end any later session that has the same parameters.
        self._board.is_prepared = lambda: False
        self._session = ExitStack()
        self._started, self._released = False, threading.Event()
        self._prepare()
        atexit.register(self._before_exit)

    def start(self, buffer_samples: int = _BUFFER_SAMPLES) -> None:
        self._start_stream(buffer_samples)
        self._started = True
        self._inbox.fill_from(self._receive)

    def close(self) -> None:
        """For after the inbox is closed, which has ended the thread if there is one."""
        if not self._started:
            self._finish()

    def _before_exit(self) -> None:
        """BrainFlow crashes if the process ends in the middle of one of its calls."""
        self._inbox.closed.set()
        self.close()
        with suppress(KeyboardInterrupt):
            self._released.wait(_LONGEST_CALL_S)

    def _finish(self) -> None:
        self._session.close()
        self._released.set()
        atexit.unregister(self._before_exit)

    def _prepare(self) -> None:
        with ExitStack() as stack:
            _claim_port(self._address.parameters.get("serial_port", ""), stack)
            try:
                self._board.prepare_session()
            except library().BrainFlowError as error:
                raise _explained(error, self._address) from None
            stack.callback(self._release)
            self._session = stack.pop_all()

    def _start_stream(self, buffer_samples: int) -> None:
        try:
            if self._address.board == PLAYBACK:
                self._board.config_board("old_timestamps")
            self._board.start_stream(buffer_samples)
        except library().BrainFlowError as error:
            raise _explained(error, self._address) from None

    def _release(self) -> None:
        with suppress(library().BrainFlowError):
            self._board.release_session()

    def _receive(self) -> None:
        session = 0
        try:
            while True:
                with suppress(SessionkitError, library().BrainFlowError):
                    if session:
                        self._prepare()
                        self._start_stream(_BUFFER_SAMPLES)
                    self._pass_on(session)
                self._session.close()
                session += 1
                if self._address.board == PLAYBACK or self._inbox.closed.wait(_RETRY_S):
                    return
        finally:
            self._finish()

    def _pass_on(self, session: int) -> None:
        idle_s = 0.0
        while not self._inbox.closed.is_set() and (idle_s < _GIVE_UP_S or self._address.board == PLAYBACK):
            began_s = time.perf_counter()
            if self._board.get_board_data_count():
                self._inbox.put(BoardBlock(self._board.get_board_data().T, time.perf_counter(), session))
                idle_s = 0.0
            time.sleep(_POLL_S)
            idle_s += min(_RETRY_S, time.perf_counter() - began_s)


def _claim_port(port: str, stack: ExitStack) -> None:
    """Linux lets two programs open one port. BrainFlow would then reset the board, and take half of its bytes."""
    if sys.platform != "linux" or not port:
        return
    import fcntl

    try:
        if not Path(port).is_char_device():
            return
        descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EBUSY, errno.EAGAIN):
            raise SessionkitError(f"The serial port {port} is busy. {_CLOSE_OTHERS}") from None
        remedy = (
            "Join its group, usually dialout, and log in again."
            if error.errno == errno.EACCES
            else _FIND_PORT
        )
        raise SessionkitError(f"The serial port {port} does not open: {error.strerror}. {remedy}") from None


def _explained(error: Exception, address: BoardAddress) -> SessionkitError:
    code, port = getattr(error, "exit_code", None), address.parameters.get("serial_port")
    if code in _PORT_ERRORS and port:
        return SessionkitError(f"The serial port {port} is missing or busy. {_FIND_PORT} {_CLOSE_OTHERS}")
    remedies = {
        _INVALID_ARGUMENTS: "A parameter is missing or wrong. A board with a dongle needs its port, as in "
        f"{address.name}?serial_port=COM3. BrainFlow's page 'Supported Boards' lists what each board needs.",
        _UNSUPPORTED: "BrainFlow does not support it on this system. Try its maker's LSL program.",
        _ALREADY_OPEN: "This program has it open already. Close that source first.",
    }
    usual = f"Switch the board on, bring it near, and check its name and parameters. {_CLOSE_OTHERS}"
    word = str(error).partition(":")[0]
    return SessionkitError(f"{address.name} does not start ({word}). {remedies.get(code or 0, usual)}")
