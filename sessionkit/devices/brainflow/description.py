"""A board's rate and channels, as BrainFlow describes them."""

from sessionkit.channels import MICROVOLT, VOLTAGE_KINDS, is_site
from sessionkit.devices.brainflow.address import BoardAddress, board_ids, library
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import Channel, ReadOptions

_FREE_ELECTRODES = ("cyton", "cyton_daisy", "ntl_wifi", "pieeg")
"""BrainFlow names their channels, although each wire goes wherever the user puts it."""


class BoardDescription:
    """Columns are those of a block of samples × all that BrainFlow gives."""

    def __init__(self, address: BoardAddress) -> None:
        self._address = address
        self._fields = fields = library().BoardShim.get_board_descr(board_ids()[address.master])
        self.rate_hz, self.width = float(fields["sampling_rate"]), int(fields["num_rows"])
        self.stamp_column, self.marker_column = fields["timestamp_channel"], fields["marker_channel"]
        self.counter_column = fields["package_num_channel"]

    def channels(self, options: ReadOptions) -> dict[int, Channel]:
        """By column, with the EEG first. A column that BrainFlow lists as EEG and as something else is EEG."""
        channels = dict(zip(self._fields.get("eeg_channels", ()), self._eeg(options), strict=False))
        listed = [key.removesuffix("_channels") for key in self._fields if key.endswith("_channels")]
        for kind in sorted(listed, key=lambda kind: kind not in VOLTAGE_KINDS):
            stem, unit = (kind.upper(), MICROVOLT) if kind in VOLTAGE_KINDS else (kind.capitalize(), "")
            new = [column for column in self._fields[f"{kind}_channels"] if column not in channels]
            channels |= {column: Channel(f"{stem}{n}", unit, kind) for n, column in enumerate(new, 1)}
        self._check_names(sum(channel.kind in VOLTAGE_KINDS for channel in channels.values()), options)
        if "battery_channel" in self._fields:
            channels[self._fields["battery_channel"]] = Channel("Battery", kind="battery")
        return channels | {
            self.counter_column: Channel("Counter", kind="counter"),
            self.marker_column: Channel("Marker", kind="marker"),
        }

    def _eeg(self, options: ReadOptions) -> list[Channel]:
        names = self._fields.get("eeg_names", "").split(",")
        if self._address.master in _FREE_ELECTRODES and options.channels:
            names = []  # Saved names would not replace those of electrodes.
        elif self._address.master in _FREE_ELECTRODES:
            warn(
                f"{self._address.name}: the names {', '.join(names)} are only BrainFlow's default. If your "
                "electrodes are elsewhere, name them in the order of the pins, as in --channels C3,Cz,C4."
            )
        names += [""] * (len(self._fields.get("eeg_channels", ())) - len(names))
        return [Channel(name, MICROVOLT, "eeg") for name in names]

    def _check_names(self, inputs: int, options: ReadOptions) -> None:
        """An electrode's name would make EEG of the accelerometer."""
        if any(map(is_site, options.channels[inputs:])):
            raise SessionkitError(
                f"--channels, or its saved value, names {len(options.channels)} channels, but the board "
                f"{self._address.master} has {inputs} electrodes. Give --channels with a name for each."
            )
