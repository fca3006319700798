"""Which axis of an array is which. MATLAB does not say, so the lengths of other variables and options must."""

from itertools import permutations

from sessionkit.channels import MAX_CHANNELS
from sessionkit.errors import SessionkitError, warn

_CLEARLY_LONGER = 2


def axes_of(shape: tuple[int, ...], trials: int, channels: int, named: int, what: str) -> tuple[int, ...]:
    """The axes of the trials, if there are three, of the samples and of the channels.

    `trials` and `channels` are the counts that the file gives, or 0. `named` is how many `--channels` names,
    which need not be all.
    """
    orders = [
        order
        for order in permutations(range(len(shape)))
        if trials in (0, shape[order[0]]) and channels in (0, shape[order[-1]])
    ]
    orders = [order for order in orders if shape[order[-1]] <= MAX_CHANNELS]
    size = " × ".join(map(str, shape))
    if not orders:
        raise SessionkitError(
            f"{what} is {size}, which does not fit its labels and names or has more than {MAX_CHANNELS} channels. "
            "Name the signal with --stream NAME, and its labels with --markers NAME."
        )
    if len(orders) == 1:
        return orders[0]
    orders = [order for order in orders if shape[order[-1]] == named] or [
        order for order in orders if shape[order[-2]] >= _CLEARLY_LONGER * shape[order[-1]]
    ]
    if len(orders) > 1 and not trials:
        orders = [order for order in orders if shape[order[-2]] == max(shape)]
    if len(orders) != 1:
        raise SessionkitError(
            f"{what} is {size}, and it is unclear which axis is which. {_remedy(shape, trials)}"
        )
    roles = dict(zip(orders[0], ("trials", "samples", "channels")[-len(shape) :], strict=True))
    warn(f"{what} is taken as {' × '.join(f'{length} {roles[axis]}' for axis, length in enumerate(shape))}.")
    return orders[0]


def _remedy(shape: tuple[int, ...], trials: int) -> str:
    if len(set(shape)) < len(shape):
        return "Two of them are equally long. Save it as an EEGLAB set or with MNE, whose files say it."
    labels = ", or name the trials' labels with --markers NAME" if len(shape) == 3 and not trials else ""
    return f"Give a name for each channel with --channels{labels}."
