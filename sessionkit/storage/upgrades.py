"""The one place that knows older format versions. Files are upgraded as they are read, and never rewritten."""

import json
from collections.abc import Callable

from sessionkit.storage.schema import FORMAT_VERSION, Values


def _from_version_1(values: Values) -> Values:
    """A model did not name its arithmetic, because there was only one."""
    return _with_json_defaults(values, "model/header", arithmetic=1)


def _from_version_2(values: Values) -> Values:
    """No channel was declared bad. Markers did not name their source either, which their default says."""
    if "header" not in values:
        return values
    header = json.loads(str(values["header"]))
    return values | {"header": json.dumps(header | {"layout": {"bads": []} | header["layout"]})}


def _from_version_3(values: Values) -> Values:
    """Every model had a classifier of ours."""
    return _with_json_defaults(values, "model/header", external=None)


_STEPS: dict[int, Callable[[Values], Values]] = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
"""For each earlier version, the step to the next. A step may be given any part of a file's short datasets."""


def upgraded(values: Values, version: int) -> Values:
    """Datasets of a recording, a model or a journal of this version, as the current version would hold them."""
    for step in range(version, FORMAT_VERSION):
        values = _STEPS[step](values)
    return values


def _with_json_defaults(values: Values, name: str, **defaults: object) -> Values:
    return values | {name: json.dumps(defaults | json.loads(str(values[name])))} if name in values else values
