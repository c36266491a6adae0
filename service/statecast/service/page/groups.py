"""Gathering a list of incidents into the groups that they name."""

from collections.abc import Iterable

from statecast.service.page.encoding import Answer

_MOST_MEMBERS = 100


def grouped(incidents: Iterable[Answer]) -> list[Answer]:
    """Newest first. An incident of no group is one by itself. In a group, the worst come first."""
    groups: list[list[Answer]] = []
    latest: dict[str, list[Answer]] = {}
    for one in sorted(incidents, key=lambda one: one["start"] if one["start"] > 0 else 0):
        members = latest.get(one["group"])
        if not (one["group"] and members and one["start"] - members[-1]["start"] <= one["reach"]):
            groups.append(members := [])
            latest[one["group"]] = members
        members.append(one)
    return [_summary(members) for members in reversed(groups)]


def _summary(members: list[Answer]) -> Answer:
    return {
        "name": members[0]["group"],
        "count": len(members),
        "start": members[0]["start"],
        "end": max(one["end"] for one in members),
        "incidents": sorted(members, key=lambda one: -one["peak_score"])[:_MOST_MEMBERS],
    }
