"""Times in a run, as people read them. Private."""


def clock(seconds: float) -> str:
    """As mm:ss."""
    return "{:02d}:{:02d}".format(*divmod(round(seconds), 60))
