"""A row of channel names above the columns' labels, which need not line up with them."""

import re

from cavlock_plugins.readers.table.columns import AXES, understood


def over_their_columns(names: list[str], labels: list[str], notes: list[str]) -> list[str]:
    """Return the name that belongs over each label."""
    spanned = list(names)
    # A channel's name spans its columns, as a merged cell does.
    for place in range(1, len(names)):
        if not spanned[place] and not understood(spanned[place - 1]).role:
            spanned[place] = spanned[place - 1]
    channels = _channels(labels)
    over = [{spanned[place] for place in channel} for channel in channels]
    lined_up = all(len(one) == 1 for one in over) and len(set().union(*over)) == len(over)
    if lined_up or all(names[place] for channel in channels for place in channel):
        return spanned
    placed = [name if understood(name).role in AXES else "" for name in names]
    given = [name for name, axis in zip(names[1:], placed[1:], strict=True) if name and not axis]
    # A word in the first cell makes the row a title or a setting, such as "Operator, Ada".
    titled = re.search(r"\w", names[0]) and not placed[0] and names[0] != labels[0]
    if len(given) == len(channels) and not titled:
        for name, channel in zip(given, channels, strict=True):
            for place in channel:
                placed[place] = name
        notes.append(
            f"The names {given!r:.80} do not stand over their columns; the channels take them in order."
        )
    elif any(understood(name).role for name in given):
        return spanned
    elif given:
        notes.append(
            f"Passed over the names {[*filter(None, names)]!r:.80}, which do not line up with the channels."
        )
    return placed


def _channels(labels: list[str]) -> list[list[int]]:
    """Return the columns of each run of labels that repeats, such as gain and phase."""
    channels: list[list[int]] = []
    for place, label in enumerate(labels):
        if label and labels.count(label) > 1 and understood(label).role not in AXES:
            if not channels or label in [labels[i] for i in channels[-1]]:
                channels.append([])
            channels[-1].append(place)
    return channels
