"""Tables of samples as text: OpenBCI GUI, BrainFlow, Unicorn Recorder, OpenViBE, and plain ones.

`head` finds how a table is written, `roles` and `programs` what its columns are, `body` reads them, `timing`
finds the rate and the gaps, and `seams` where trials and runs meet.
"""

from sessionkit.formats.common.raw_file import FileFormat
from sessionkit.formats.tables.reading import holds_samples, read_table

FORMAT = FileFormat(
    "text tables", (".csv", ".tsv", ".txt"), read_table, fits=holds_samples, takes_columns=True
)
