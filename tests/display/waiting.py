import time


def until(condition, within_s=45):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.01)
    return value


def gather(poll, enough):
    """What `poll` returns, collected until `enough` is content with it."""
    heard = []
    until(lambda: heard.extend(poll()) or enough(heard))
    return heard
