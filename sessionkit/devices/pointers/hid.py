"""Where a mouse puts its buttons and its moves, by its report descriptor (USB HID 1.11, section 6.2.2)."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sessionkit.entries import Mouse

_INPUT, _USAGE, _USAGE_MINIMUM, _USAGE_MAXIMUM = 0x80, 0x08, 0x18, 0x28
_PAGE, _SIZE, _REPORT_ID, _COUNT, _PUSH, _POP, _LONG_ITEM = 0x04, 0x74, 0x84, 0x94, 0xA4, 0xB4, 0xFE
_MAIN, _GLOBAL = 0x00, 0x04
_CONSTANT, _VARIABLE, _RELATIVE = 1, 2, 4
_X, _Y = 0x0001_0030, 0x0001_0031
_BUTTONS = (0x0009_0001, 0x0009_0002, 0x0009_0003)
_MOST_USAGES = 256


class Bits(NamedTuple):
    first: int
    width: int

    def of(self, report: int, signed: bool = False) -> int:
        value = report >> self.first & (1 << self.width) - 1
        return value - (value >> self.width - 1 << self.width) * signed


@dataclass(frozen=True)
class ReportFormat:
    x: Bits
    y: Bits
    buttons: tuple[Bits, ...]
    report_id: int = 0
    """The first byte of the mouse's reports, or 0 if they begin with their data."""

    def mouse(self, report: bytes) -> Mouse | None:
        """None for a report that is too short, or is of another part of the device."""
        if self.report_id and report[:1] != bytes([self.report_id]):
            return None
        data = report[bool(self.report_id) :]
        if 8 * len(data) < max(map(sum, (self.x, self.y, *self.buttons))):
            return None
        bits = int.from_bytes(data, "little")
        buttons = sum(bool(own.of(bits)) << number for number, own in enumerate(self.buttons))
        return Mouse(0, self.x.of(bits, signed=True), self.y.of(bits, signed=True), buttons)


BOOT_FORMAT = ReportFormat(Bits(8, 8), Bits(16, 8), (Bits(0, 1), Bits(1, 1), Bits(2, 1)))


def report_format(descriptor: bytes) -> ReportFormat | None:
    """That of the first report with relative moves. None where there is none, as for a tablet or a joystick."""
    reports: dict[int, dict[int, Bits]] = {}
    for report_id, usage, bits, is_relative in _fields(descriptor):
        if usage in _BUTTONS or (usage in (_X, _Y) and is_relative):
            reports.setdefault(report_id, {}).setdefault(usage, bits)
    for report_id, own in reports.items():
        if _X in own and _Y in own:
            return ReportFormat(
                own[_X], own[_Y], tuple(own[each] for each in _BUTTONS if each in own), report_id
            )
    return None


def _fields(descriptor: bytes) -> Iterator[tuple[int, int, Bits, bool]]:
    """Each input's report, its usage with the page in the upper half, its bits, and whether it is relative."""
    state, saved, ends = Counter[int](), list[Counter[int]](), Counter[int]()
    usages: list[int] = []
    for tag, value, size in _items(descriptor):
        usage = value if size == 4 else state[_PAGE] << 16 | value
        if tag == _INPUT:
            report_id, width, count = state[_REPORT_ID], state[_SIZE], state[_COUNT]
            if value & (_CONSTANT | _VARIABLE) == _VARIABLE and 0 < width <= 32 and report_id < 256:
                for index, own in enumerate(usages[:count]):
                    yield (
                        report_id,
                        own,
                        Bits(ends[report_id] + index * width, width),
                        bool(value & _RELATIVE),
                    )
            ends[report_id] += width * count
        if tag & 0x0C == _MAIN:
            usages = []
        elif tag in (_USAGE, _USAGE_MINIMUM):
            usages.append(usage)
        elif tag == _USAGE_MAXIMUM and usages:
            usages += range(usages[-1] + 1, usage + 1)[:_MOST_USAGES]
        elif tag == _PUSH:
            saved.append(state.copy())
        elif tag == _POP and saved:
            state = saved.pop()
        elif tag & 0x0C == _GLOBAL:
            state[tag] = value


def _items(descriptor: bytes) -> Iterator[tuple[int, int, int]]:
    """Each one's tag with its type, its value, and how many bytes that has."""
    at = 0
    while at < len(descriptor):
        if descriptor[at] == _LONG_ITEM:
            at += 3 + sum(descriptor[at + 1 : at + 2])
            continue
        size = (0, 1, 2, 4)[descriptor[at] & 3]
        yield descriptor[at] & 0xFC, int.from_bytes(descriptor[at + 1 : at + 1 + size], "little"), size
        at += 1 + size
