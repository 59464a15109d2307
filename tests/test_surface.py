"""The public surface, which is kept for good. Add to these lists; change nothing in them."""

import argparse
import ast
import inspect
import json
import re
import typing
from itertools import chain

import pages
import pytest

import fem_mfg
from fem_mfg import cli
from fem_mfg.api.table import kinds
from fem_mfg.models.responder.keys import Responder
from fem_mfg.scenario.base import Table, plain

FUNCTIONS = [
    "check(subject, *, picture=None)",
    "compare(result, measured, *, start=None)",
    "fit(scenario, measured, out, *, fix=(), blur=0.0)",
    "gradient(scenario, measure, keys)",
    "load(folder)",
    "optimise(scenario, measure, vary, out, *, resume=False, max_solves=100, ranks_per_point=None)",
    "plot(result, *others)",
    "read(path, changes=None)",
    "read_trajectories(path, *, frame_rate=None, unit=None, floor=None)",
    "respond(result, out, **keys)",
    "run(scenario, out, *, resume=False, guess=None)",
    "snapshots(result, path, *, times=None, field='density', population=None, arrows=False, "
    "floor=None)",
    "solve(space, *, initial_density, noise, horizon, steps, hamiltonian=None, running_cost=0, "
    "terminal_cost=0, discount=0, source=0, exits=None, guess=None, tolerance=1e-06, "
    "max_iterations=400, solver_parameters=None)",
    "sweep(scenario, vary, out, *, resume=False, ranks_per_point=None)",
]
CLASSES = """Agents Avoidance AvoidanceScenario Door InputError Intruder NotConverged Ordinary
    Output Population Scenario Solver Tagged TaggedScenario Time Train Venue"""
# Beside `folder` and `summary`.
RESULTS = {
    "crowd": [
        "at(field, time=None, population=None, *, floor=None)",
        "counts(population=None)",
        "field(field, population=None)",
        "function(field, time=None, population=None, *, mesh=None)",
        "level_of_service(facility='walkway', *, region=None, population=None)",
        "mesh",
        "peak_density(population=None)",
        "populations",
        "sample(field, points, time=None, population=None, *, floor=None)",
        "time_above(density, population=None)",
        "times",
        "to_pyvista(time=None)",
        "trajectories(population=None, *, count=None, frame_rate=10.0, seed=0)",
    ],
    "avoidance": [
        "counts(population=None)",
        "mesh",
        "populations",
        "positions(population=None)",
        "sample(field, points, time=None, population=None)",
        "times",
        "trajectories(population=None)",
        "velocities(population=None)",
    ],
    "tagged": [
        "populations",
        "positions(population=None)",
        "times",
        "trajectories(population=None)",
    ],
    "responder": ["at(field)", "mesh", "post", "routes", "sample(field, points)"],
    "sweep": ["rows", "vary"],
}
RESULTS["permanent"] = RESULTS["crowd"]
# These have more members, which the package uses and the manual does not list.
PARTS = {
    "scenario": "set(changes) source to_dict()",
    "mesh": "cells lines node_areas points regions",
    "counts": "entered exited flow(line) lines people regions times",
    "trajectories": "frame_rate frames heights ids positions save(path) times",
    "error": "file key message",
}
COMMANDS = {
    "new": "[-o FILE] [--set KEY=VALUE] NAME_OR_VENUE_FILE",
    "check": "[--set KEY=VALUE] [--json] [--picture PNG] FILE",
    "run": "[--set KEY=VALUE] -o DIR [--resume] [--guess DIR] SCENARIO",
    "plot": "DIR [OTHER ...]",
    "trajectories": """[-o FILE] [--population NAME] [--count N] [--frame-rate FPS] [--seed SEED]
        DIR""",
    "compare": "[--start SECONDS] [--frame-rate FPS] [--unit {m,cm,mm}] [--floor NAME] DIR FILE",
    "sweep": "[--set KEY=VALUE] --vary KEY=A,B,C -o DIR [--resume] [--ranks-per-point N] SCENARIO",
    "optimise": """[--set KEY=VALUE] --measure KEY --vary KEY=LOW,HIGH -o DIR [--resume]
        [--max-solves N] [--ranks-per-point N] SCENARIO""",
    "fit": "[--set KEY=VALUE] -o DIR [--fix NAME] [--blur METRES] SCENARIO MAP",
    "respond": """-o DIR --incident X Y --deadline DEADLINE [--post PLACE [PLACE ...]]
        [--criterion {average,worst}] [--weights W [W ...]] [--radius RADIUS] [--alarm ALARM]
        [--noise NOISE] [--effort EFFORT] [--congestion CONGESTION] [--refine REFINE] CROWD""",
    "doctor": "",
}
# Each key, with `!` if it is required, or with its default if that is a number or a word.
KEYS = {
    "Scenario": """parameters model=crowd venue! time populations! intruder doors trains solver
        output criteria""",
    "Venue": """file plan mesh builtin size regions lines unit layers level bounds periodic radius
        outline outer_radius doors door_width pillars length platform_width coach_width
        floors stairs""",
    "Storey": """file plan mesh builtin size regions lines unit layers level bounds periodic radius
        outline outer_radius doors door_width pillars length platform_width coach_width
        elevation=0""",
    "Stair": "joins length speed_factor capacity_factor belt_speed capacity stops_at stopped=false",
    "Factors": "up down",
    "Layers": "walkable obstacles exits distributions walls",
    "Time": "horizon steps steady",
    "Train": "doors! platform! first! headway! dwell! room",
    "Population": """noise effort=1 hamiltonian discount=0 aversion running_cost=0 terminal_cost
        initial_density people exits walking_speed capacity inflow bulk_density healing_length
        sound_speed jam_density reaction_time foresight=true preset door_capacity
        critical_density knows exit_cost journeys drift source final_density""",
    "Distribution": "uniform normal lognormal triangular gamma weibull plus most",
    "Intruder": "velocity! radius start",
    "Door": "open capacity one_way=false discovered_within",
    "Solver": """method tolerance max_iterations accuracy budget seed=0 petsc damping first
        finish=false planner=false gap max_rounds""",
    "Output": "every=1 title author",
    "TaggedScenario": "parameters model=tagged time! tagged! ordinary solver",
    "Tagged": """target! target_spread=0 noise=0 effort=1 cohesion=0 start start_spread=0
        start_weight=0 desired_velocity desired_weight=0 landmark landmark_weight=0 crowd_weight=0
        running_cost start_cost""",
    "Ordinary": """start! start_spread=0 noise=0 effort=1 target target_weight=0 tagged_weight=0
        running_cost terminal_cost""",
    "TaggedSolver": "method paths=10000 seed=0 degree=3 tolerance max_iterations=200",
    "AvoidanceScenario": """model=avoidance venue time! avoidance populations! intruder solver
        parameters output""",
    "Avoidance": "rule=game distance=0.4 weight=2 discount=1 power=0 sight",
    "Agents": """positions velocities count region bounds velocity_bounds potential=0 exits
        max_acceleration=1 max_speed""",
    "AvoidanceSolver": "seed=0 max_iterations=100",
    "AvoidanceOutput": "every",
    "Responder": """incidents! deadline! radius=1 alarm=0 posts criterion=average weights noise=0.1
        effort=1 congestion=1 refine=0""",
}
CHOICES = {
    "Scenario.model": "crowd",
    "TaggedScenario.model": "tagged",
    "AvoidanceScenario.model": "avoidance",
    "Venue.builtin": "rectangle cylinder room metro_platform",
    "Venue.unit": "mm cm in ft us-ft m km",
    "Solver.method": "newton fixed-point descent alternating",
    "TaggedSolver.method": "matching monte-carlo",
    "Avoidance.rule": "game force",
    "Responder.criterion": "average worst",
}


def members(owner):
    """The names without an underscore; functions with their parameters."""
    found = []
    for name in (name for name in dir(owner) if not name.startswith(("_", "model_"))):
        if inspect.isroutine(member := getattr(owner, name)) and not inspect.isbuiltin(member):
            parameters = inspect.signature(member).parameters.values()
            name += str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
        found.append(name)
    return found


def within(annotation):
    """Every table that may stand within this one, and every word that a key must be one of."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
        inner = [field.annotation for field in annotation.model_fields.values()]
    elif typing.get_origin(annotation) is typing.Literal:
        yield from typing.get_args(annotation)
        return
    else:
        inner = typing.get_args(annotation)
    for one in inner:
        yield from within(one)


def stored(kind):
    return fem_mfg.load(pages.ROOT / "tests/stored/format-1" / kind)


EVERY = fem_mfg.Scenario | fem_mfg.TaggedScenario | fem_mfg.AvoidanceScenario | Responder
TABLES = {table.__name__: table for table in within(EVERY) if isinstance(table, type)}


def test_names_and_signatures():
    assert members(fem_mfg) == [*CLASSES.split(), *FUNCTIONS]
    assert issubclass(fem_mfg.InputError, ValueError)
    assert issubclass(fem_mfg.NotConverged, RuntimeError)


@pytest.mark.parametrize("kind", kinds())
def test_the_members_of_a_result(kind):
    assert members(stored(kind)) == sorted([*RESULTS[kind], "folder", "summary"])


def test_the_members_of_other_objects():
    agents = stored("avoidance")
    objects = {
        "scenario": fem_mfg.read(pages.ROOT / "demos/metro.toml"),
        "mesh": agents.mesh,
        "counts": agents.counts(),
        "trajectories": agents.trajectories(),
        "error": fem_mfg.InputError("wrong"),
    }
    for name, listed in PARTS.items():
        assert set(listed.split()) <= set(members(objects[name]))


def test_scenario_keys_and_their_defaults():
    def spelt(key, field):
        if field.is_required():
            return f"{key}!"
        default = plain(field.get_default(call_default_factory=True))
        if default is None or isinstance(default, dict | list):
            return key
        return f"{key}=" + json.dumps(default).strip('"').removesuffix(".0")

    found = {n: {spelt(*key) for key in table.model_fields.items()} for n, table in TABLES.items()}
    assert found == {name: set(keys.split()) for name, keys in KEYS.items()}


@pytest.mark.parametrize("key", CHOICES)
def test_the_words_that_a_key_may_be(key):
    table, name = key.split(".")
    assert set(within(TABLES[table].model_fields[name].annotation)) == set(CHOICES[key].split())


def test_commands_and_flags():
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {name: parser.format_usage().split()[4:] for name, parser in commands.choices.items()}
    assert found == {name: usage.split() for name, usage in COMMANDS.items()}
    for parser in commands.choices.values():
        assert ("-o" in parser.format_usage().replace("[", "").split()) == (
            "--out" in parser.format_help()
        )


def test_the_manual_has_every_name_key_and_flag():
    def code(*files):
        text = "".join(page.read_text(encoding="utf-8") for page in files)
        return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))

    def names(entries):
        return {re.match(r"\w+", entry)[0] for entry in entries}

    listed = re.findall(r"^\.\. auto\w+:: (\w+)$", (pages.DOCS / "reference.rst").read_text(), re.M)
    assert sorted(listed) == fem_mfg.__all__
    assert names(chain(*RESULTS.values())) <= code(*pages.PAGES.values())
    words = " ".join([*KEYS.values(), *PARTS.values()]).split()
    flags = re.findall(r"--([a-z-]+)", " ".join(COMMANDS.values()))
    assert names([*words, *flags]) <= code(*pages.PAGES.values())


@pytest.mark.parametrize("demo", sorted(pages.ROOT.glob("demos/*.py")), ids=lambda demo: demo.stem)
def test_a_demo_uses_only_what_is_public(demo):
    for node in ast.walk(ast.parse(demo.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert "fem_mfg." not in ast.unparse(node)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert ast.unparse(node.value) != "fem_mfg" or node.attr in fem_mfg.__all__
