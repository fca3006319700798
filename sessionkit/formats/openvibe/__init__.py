"""OpenViBE's .ov."""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.openvibe.reading import read_openvibe

_MAGIC = rb"(\x1aE\xdf\xa3.{0,100})?\0@\xf5\x95\x05\xab"
"""Videos are EBML too, so it takes the id of OpenViBE's own header to tell the format."""

FORMAT = FileFormat("OpenViBE (.ov)", (".ov",), read_openvibe, _MAGIC)
