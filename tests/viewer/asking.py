"""Plain HTTP to a viewer on this machine."""

import http.client
import json
from contextlib import closing
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np


def request(url, path="/", headers=None, body=None, **query):
    """The status, the headers and the body. The token is the address's, unless `query` has another or None."""
    parts = urlsplit(url)
    query = {"token": parse_qs(parts.query)["token"][0]} | query
    target = f"{path}?{urlencode({key: value for key, value in query.items() if value is not None})}"
    with closing(http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)) as link:
        link.request("GET" if body is None else "POST", target, body and json.dumps(body), headers or {})
        answer = link.getresponse()
        return answer.status, answer.headers, answer.read()


def ask(url, what, **query):
    status, _, body = request(url, f"/api/{what}", **query)
    assert status == 200, body
    return json.loads(body)


def traces(url, channels=(0,), run="named", **query):
    """What the answer says of itself, and its channels × stretches × (least, greatest)."""
    status, headers, body = request(
        url, "/api/traces", run=run, channels=",".join(map(str, channels)), **query
    )
    assert status == 200, body
    return json.loads(headers["x-traces"]), np.frombuffer(body, "<f4").reshape(len(channels), -1, 2)
