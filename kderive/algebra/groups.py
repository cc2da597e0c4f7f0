"""Split a problem into parts that share nothing."""

from collections.abc import Hashable, Iterable, Sequence


def linked_groups(links: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """Group the indices of `links`, joining any two whose entries share an item.

    >>> linked_groups(["ab", "c", "bd"])
    [[0, 2], [1]]
    """
    parent = list(range(len(links)))

    def root(i: int) -> int:
        while parent[i] != i:
            parent[i] = parent[parent[i]]
            i = parent[i]
        return i

    first: dict[Hashable, int] = {}
    for i, items in enumerate(links):
        for item in items:
            parent[root(i)] = root(first.setdefault(item, i))
    groups: dict[int, list[int]] = {}
    for i in range(len(links)):
        groups.setdefault(root(i), []).append(i)
    return list(groups.values())
