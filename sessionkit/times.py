"""Times and counts, as people read them. Private."""


def clock(seconds: float) -> str:
    """As mm:ss."""
    return "{:02d}:{:02d}".format(*divmod(round(seconds), 60))


def counted(count: int, noun: str) -> str:
    """Such as "1 gap" and "2 gaps"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
