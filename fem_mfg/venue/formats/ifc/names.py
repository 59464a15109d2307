"""Names for what a model holds: its own, made fit for a scenario and told apart by numbers."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from fem_mfg.scenario.values import MAX_NAME
from fem_mfg.venue.plans.plan import printable


class Namer:
    """Gives out names. As in any building, one name may stand on several floors for one kind."""

    def __init__(self) -> None:
        self._uses: dict[str, list[tuple[str, str]]] = {"elsewhere": [("reserved", "")]}
        self._numbers: dict[tuple[str, str, str], Iterator[int]] = defaultdict(lambda: count(1))

    def give(self, wanted: str, kind: str, floor: str = "") -> str:
        """Return a name for a "floor", a "stair", a "space" or a "door", with "_2" if need be."""
        stem = printable(wanted)[: MAX_NAME - 10].strip() or kind
        numbers = self._numbers[stem, kind, floor]
        names = (f"{stem}_{number}" if number > 1 else stem for number in numbers)
        name = next(one for one in names if self._is_free(one, kind, floor))
        self._uses.setdefault(name, []).append((kind, floor))
        return name

    def in_full(self, name: str, floor: str) -> str:
        """Return the name by which a scenario means the one on this floor alone."""
        return f"{floor}.{name}" if len(self._uses[name]) > 1 else name

    def _is_free(self, name: str, kind: str, floor: str) -> bool:
        return all(
            other == kind and home != floor and max(len(home), len(floor)) + len(name) < MAX_NAME
            for other, home in self._uses.get(name, ())
        )
