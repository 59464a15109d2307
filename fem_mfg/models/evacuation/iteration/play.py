"""Fictitious play: all respond to the mean of the crowds so far, until the Nash gap is small."""

from dataclasses import dataclass

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.evacuation.discretisation.classes import Classes
from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.iteration.balance import rebalance
from fem_mfg.models.evacuation.iteration.nash_gap import BestResponse, best_response
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.records import History, Policy

#: The defaults of `solver.gap` and `solver.max_rounds`.
GAP, MOST_ROUNDS = 0.02, 150


@dataclass(frozen=True)
class Equilibrium:
    """The last round: its policy, the crowd that followed it, and the best response to that crowd.

    `gaps` has the Nash gap of each round in which it was measured.
    """

    policy: Policy
    crowd: History
    response: BestResponse
    rounds: int
    gaps: list[float]
    converged: bool


def weight(rounds: int, minds_crowd: bool) -> float:
    """Return the weight of the latest crowd in the mean.

    It falls as 1/k, but discounts the early rounds more than a plain mean does. Costs that depend
    on density respond to every fluctuation, and need a smaller weight in late rounds.
    """
    return 3 / (rounds + 6) if minds_crowd else 6 / (rounds + 25)


def _next_measurement(rounds: int, excess: float) -> float:
    """Return the round in which to measure again a gap that was `excess` times the target.

    That takes a pass of its own, so it waits until the gap may have fallen far enough.
    """
    return min((rounds + 1) * excess**0.6 - 1, 1.25 * rounds + 6)


def play(game: Evacuation, saves: Checkpoint) -> tuple[TimePasses, Equilibrium]:
    """Run fictitious play, and return its passes and its last round.

    It starts from a checkpoint's mean crowd, if there is one. Otherwise, with a distribution of
    speeds, the initial guess is the equilibrium of the much cheaper game with one speed.
    """
    passes, coarse = TimePasses(game), Classes(game.scenario, most_speeds=1)
    rounds, mean = _restore(passes, saves)
    if mean is None and len(coarse) < len(game.classes) and passes.foresight.any():
        mean = _coarse_guess(TimePasses(game.with_classes(coarse)), passes, saves)
        log.info(f"Going on with the spread of speeds, in {len(game.classes)} classes")
    return _iterate(passes, saves, rounds, mean)


def _coarse_guess(passes: TimePasses, fine: TimePasses, saves: Checkpoint) -> History | None:
    """Return the mean crowd of a game with one speed, in the classes of the `fine` one."""
    passes, found = _iterate(passes, saves, *_restore(passes, saves))
    if not found.policy.plans:
        return None
    saves.notes["coarse_rounds"] = found.rounds  # the weights go on falling from there
    split, mean = fine.game.classes.split_speeds(passes.game.classes), found.policy.expected

    def refined(people: np.ndarray) -> np.ndarray:
        """Return the people by fine class, at equal density, since the two games' masses differ."""
        density = passes.part.whole(people * passes.stepper.grid.per_mass)
        return split @ (fine.part.take(density) / fine.stepper.grid.per_mass)

    *means, end = map(refined, (*mean.means, mean.end))
    return History(end, means)


def _iterate(
    passes: TimePasses, saves: Checkpoint, rounds: int, mean: History | None
) -> tuple[TimePasses, Equilibrium]:
    game, players = passes.game, passes.foresight
    target, most = game.scenario.solver.gap or GAP, game.scenario.solver.max_rounds or MOST_ROUNDS
    # Those who only react walk to a door that will shut, even where that costs them little.
    fewest = min(most, 2 if game.changes_in_time else 1)
    notes = saves.notes
    gaps: list[float] = notes.get("gaps", []) if rounds else []
    notes["gaps"], balanced = gaps, False
    while True:
        if mean is not None and not balanced:
            (passes, mean), balanced = rebalance(passes, mean), True
        policy = passes.first_policy() if mean is None else Policy(passes.plan(mean), mean)
        rounds += 1
        measures = not gaps or rounds >= min(
            most, _next_measurement(notes["looked"], gaps[-1] / target)
        )
        crowd = passes.forward(policy, truncated=not measures)
        if measures:
            notes["looked"], response = rounds, best_response(passes, crowd)
            gaps.append(response.gap(players if players.any() else ~players))
            log.info(f"Round {rounds}: gap {gaps[-1]:.2%}")
            converged = (gaps[-1] <= target and rounds >= fewest) or not players.any()
            if converged or rounds >= most:
                converged = converged and np.isfinite(gaps[-1]).item()
                return passes, Equilibrium(policy, crowd, response, rounds, gaps, converged)
            del response
        del policy
        if mean is None:
            mean = crowd
        else:
            mean.blend(crowd, weight(rounds + notes.get("coarse_rounds", 0), game.minds_crowd))
        del crowd
        _save(passes, saves, rounds, mean)


def _save(passes: TimePasses, saves: Checkpoint, rounds: int, mean: History) -> None:
    game, state = passes.game, [*mean.means, mean.end]
    if saves.is_due(len(state) * len(game.classes) * game.size * 4):
        saves.save(passes.part.owned_nodes, map(passes.part.owned, state), len(state), rounds)


def _restore(passes: TimePasses, saves: Checkpoint) -> tuple[int, History | None]:
    part = passes.part
    if saves.saved and saves.saved["shape"][2] != len(passes.game.classes):
        return 0, None
    if (saved := saves.restore(part.nodes, passes.game.size)) is None:
        return 0, None
    rounds, state, _ = saved
    padded = np.zeros((len(state), state.shape[2], part.size), np.float32)
    padded[..., : len(part.nodes)] = state.transpose(0, 2, 1)
    return int(rounds), History(padded[-1], list(padded[:-1]))
