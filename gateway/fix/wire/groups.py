"""Repeating groups, read without a dictionary."""

from collections.abc import Container

from gateway.fix.wire.codec import number
from gateway.fix.wire.message import Field


class GroupError(ValueError):
    pass


def split_group(
    fields: list[Field], count_tag: int, members: Container[int] | None = None
) -> tuple[list[list[Field]], list[Field]]:
    """The group's entries, and the fields outside it.

    Each entry starts with the tag that follows the count. The last one ends at the first tag that is neither
    in `members` nor in an earlier entry; with no `members` it runs to the end of the message.
    """
    places = [index for index, (tag, _) in enumerate(fields) if tag == count_tag]
    if not places:
        return [], fields
    if len(places) > 1:
        raise GroupError(f"tag {count_tag} appears more than once")
    place = places[0]
    stated = number(fields[place][1])
    rest = fields[place + 1 :]
    if stated == 0:
        return [], fields[:place] + rest
    starts = [index for index, (tag, _) in enumerate(rest) if tag == rest[0][0]]
    if len(starts) != stated:
        raise GroupError(
            f"tag {count_tag} does not give the number of entries that follow it ({len(starts)})"
        )

    end = len(rest)
    if members is not None:
        earlier = {tag for tag, _ in rest[: starts[-1]]}
        end = starts[-1] + 1
        while end < len(rest) and (rest[end][0] in members or rest[end][0] in earlier):
            end += 1
    entries = [rest[start:stop] for start, stop in zip(starts, [*starts[1:], end], strict=True)]
    return entries, fields[:place] + rest[end:]


def check_counts(fields: list[Field], first_tags: dict[int, int]) -> None:
    """Check each count in `first_tags` (count tag -> the tag that starts an entry), at any depth."""
    for place, (count_tag, value) in enumerate(fields):
        if count_tag not in first_tags:
            continue
        found = 0
        for index in range(place + 1, len(fields)):
            if fields[index][0] == count_tag:
                break
            found += fields[index][0] == first_tags[count_tag]
        if found != number(value):
            raise GroupError(f"tag {count_tag} does not give the number of entries that follow it ({found})")
