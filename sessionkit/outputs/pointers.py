"""`--pointer`: where the hybrid pointer's moves and clicks go."""

import socket
from urllib.parse import urlsplit

from sessionkit.errors import SessionkitError
from sessionkit.outputs.output import Output
from sessionkit.outputs.qualiworld import PORT, QualiWorld
from sessionkit.outputs.system_pointer import SystemPointer


def open_pointer(spec: str, screen_px: tuple[int, int]) -> Output:
    return SystemPointer(screen_px) if spec == "system" else QualiWorld(_address(spec))


def _address(url: str) -> tuple[str, int]:
    """A name is looked up now, never in a run."""
    try:
        parts = urlsplit(url)
        if parts.scheme != "udp" or not parts.hostname or parts.port == 0 or parts.path.strip("/"):
            raise ValueError
        return socket.gethostbyname(parts.hostname), parts.port or PORT
    except ValueError:
        raise SessionkitError(
            f"--pointer takes system, or QualiWorld's address such as udp://127.0.0.1:{PORT}, not {url!r}."
        ) from None
    except OSError:
        raise SessionkitError(f"The host of {url!r} is unknown. Give QualiWorld's IPv4 address.") from None
