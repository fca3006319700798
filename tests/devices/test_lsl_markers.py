import numpy as np

from sessionkit.devices.lsl.markers import MarkerReader
from sessionkit.devices.lsl.streams import LslStream


def test_the_channels_of_a_marker_are_joined_with_spaces():
    reader = MarkerReader(LslStream("cues", "Markers", 2, 0.0, None, "cues", "lab", "1", None))
    values = np.array([[b"cue", b"left"], [b"", b"right"]], object)
    assert list(reader.read(values, np.array([1.0, 2.0]))) == [("cue left", 1.0), ("right", 2.0)]
