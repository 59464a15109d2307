"""Distribute a study's points over groups of ranks, which scales better than sharing each solve.

A group claims a point by creating a folder with its number, which only one group can do. So no rank
is set aside to dispatch work, and none waits for a rank that is busy in a solve.
"""

import logging
import math
import platform
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from fem_mfg import parallel
from fem_mfg.api.table import model_for
from fem_mfg.errors import InputError, TooLarge, explain_missing_firedrake, filtered, log
from fem_mfg.scenario.base import BaseScenario

_T = TypeVar("_T")

#: The share of the free memory that the points may fill, since their needs are estimates.
_FILL = 0.7
#: Claimed like a point, by the first rank that has none.
_IDLE = -1


def require_count(value: object, key: str) -> None:
    """Refuse a value that is not a whole number from 1 up."""
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise InputError(f"must be a whole number from 1 up, not {value!r}", key)


def count_groups(extremes: Sequence[BaseScenario], points: int, ranks_per_point: int | None) -> int:
    """Return the most groups that the ranks, points and memory allow. All ranks call this.

    `extremes` are the scenarios among which the one that needs most memory is expected.
    """
    ranks = parallel.size()
    if ranks_per_point and ranks_per_point > ranks:
        log.warning(f"{ranks_per_point} ranks for each point were asked for, and it has {ranks}")
    most = min(ranks // (ranks_per_point or 1), points)
    if most < 2:
        return 1
    meshed = [one for one in extremes if model_for(one).needs_firedrake]
    if meshed:
        with explain_missing_firedrake():
            # The import is collective, so it must come before the ranks split into groups.
            import fem_mfg.discrete.lowlevel  # noqa: F401
    if meshed and not ranks_per_point:
        most = max(1, min(most, ranks // _ranks_to_hold(meshed)))
    if most > 1:
        log.info(f"Solving {most} points at a time, on {ranks} ranks", extra={"keep": True})
    return most


def _ranks_to_hold(scenarios: Sequence[BaseScenario]) -> int:
    """Return how many ranks it takes to have the memory for the largest of these scenarios."""
    from fem_mfg.venue.limits import memory_available

    mine = max(map(_bytes_needed, scenarios[parallel.rank() :: parallel.size()]), default=0)
    needs, machines, free = zip(
        *parallel.from_all((mine, platform.node(), memory_available())), strict=True
    )
    share = min(memory / machines.count(name) for name, memory in zip(machines, free, strict=True))
    return math.ceil(min(max(max(needs) / (_FILL * share), 1), parallel.size()))


def _bytes_needed(scenario: BaseScenario) -> float:
    from fem_mfg.venue import mesh_venue
    from fem_mfg.venue.spelling import as_in_venue

    try:
        with filtered(lambda _: False):
            scenario = as_in_venue(scenario)
            return model_for(scenario).check(scenario, mesh_venue(scenario))["memory"]["bytes"]
    except TooLarge:
        return math.inf
    except InputError:
        return 0  # its solve says why


def distribute(
    numbers: Sequence[int],
    solve: Callable[[int], _T],
    groups: int,
    folder: Path,
    meanwhile: Callable[[], object] = lambda: None,
) -> dict[int, _T]:
    """Call `solve` once for each number, in one group, and return all answers on every rank.

    Args:
        numbers: The points' numbers, with neighbouring points adjacent. Each group starts on its
            own range, where its last solution is a good initial guess, and then takes the other
            groups' points from the ends of their ranges.
        solve: Solves one point. During the call, `parallel` spans only the ranks of the group.
        groups: The number of groups.
        folder: A folder that all ranks see, in which the points are claimed.
        meanwhile: Work for the one rank that is first to find no point left.
    """
    if groups == 1:
        return {number: solve(number) for number in numbers}
    claims, answers = folder / "claims", {}
    parallel.on_root(claims.mkdir)
    with parallel.in_groups(groups) as group:
        start, end = (len(numbers) * edge // groups for edge in (group, group + 1))
        order = iter([*numbers[start:end], *reversed([*numbers[end:], *numbers[:start]])])
        while (number := parallel.on_root(lambda: _claim(order, claims))) is not None:
            with filtered(partial(_label_with_point, number)):
                answer = solve(number)
            if parallel.rank() == 0:
                answers[number] = answer
        if parallel.rank() == 0 and _claim(iter([_IDLE]), claims) is not None:
            meanwhile()
    answers = {key: found for part in parallel.from_all(answers) for key, found in part.items()}
    parallel.on_root(lambda: shutil.rmtree(claims))
    return answers


def _claim(order: Iterator[int], claims: Path) -> int | None:
    """Claim and return the next number that no group has claimed, or None if there is none."""
    for number in order:
        try:
            (claims / str(number)).mkdir()
        except FileExistsError:
            continue
        return number
    return None


def _label_with_point(number: int, record: logging.LogRecord) -> bool:
    """Label a line of progress with its point, since the lines of several are interleaved."""
    record.point = number
    return True
