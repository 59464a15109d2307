"""The public surface, which is kept for good. Add to these lists; change nothing in them."""

import inspect
import re
import typing
from importlib import import_module

import pages
import pytest

import fem_mfg
from fem_mfg import cli
from fem_mfg.results.load import KINDS
from fem_mfg.scenario.base import Table
from fem_mfg.scenario.responder import Responder

FUNCTIONS = [
    "check(subject, picture=None)",
    "compare(result, measured, start=None)",
    "fit(scenario, measured, out, *, fix=(), blur=0.0)",
    "load(folder)",
    "plot(result, *others)",
    "read(path, changes=None)",
    "read_trajectories(path, frame_rate=None, unit=None)",
    "respond(crowd, out, **keys)",
    "run(scenario, out, *, resume=False)",
    "snapshots(result, path, times=None, field='density', population=None, arrows=False)",
    "sweep(scenario, vary, out, *, resume=False)",
]
CLASSES = """Agents Avoidance AvoidanceScenario Door InputError Intruder NotConverged Ordinary
    Output Population Scenario Solver Tagged TaggedScenario Time Venue"""
METHODS = {
    "crowd": [
        "at(field, time=None, population=None)",
        "counts(population=None)",
        "field(field, population=None)",
        "level_of_service(facility='walkway', region=None, population=None)",
        "peak_density(population=None)",
        "sample(field, points, time=None, population=None)",
        "time_above(density, population=None)",
        "to_pyvista(time=None)",
        "trajectories(population=None, count=None, frame_rate=10.0, seed=0)",
    ],
    "avoidance": [
        "counts(population=None)",
        "positions(population=None)",
        "sample(field, points, time=None, population=None)",
        "trajectories(population=None)",
        "velocities(population=None)",
    ],
    "tagged": ["trajectories(population='tagged')"],
    "responder": ["cost_at(points)"],
    "sweep": [],
}
METHODS["permanent"] = METHODS["crowd"]
FLAGS = {
    "new": "-o --out --set",
    "check": "--set --json --picture",
    "run": "--set -o --out --resume",
    "plot": "",
    "trajectories": "-o --out --population --count --frame-rate --seed",
    "compare": "--start --frame-rate --unit",
    "sweep": "--set --vary -o --out --resume",
    "fit": "--set -o --out --fix --blur",
    "respond": """-o --out --incident --deadline --post --criterion --weights --radius --alarm
        --noise --effort --congestion --refine""",
}
KEYS = {
    "Scenario": "model venue time populations intruder doors solver output",
    "Venue": """file plan builtin size regions lines unit layers bounds periodic radius outline
        outer_radius doors door_width pillars length platform_width coach_width""",
    "Layers": "walkable obstacles exits distributions",
    "Time": "horizon steps",
    "Population": """noise effort discount aversion running_cost terminal_cost initial_density
        people exits walking_speed capacity inflow bulk_density healing_length sound_speed""",
    "Intruder": "velocity radius start",
    "Door": "open",
    "Solver": "method tolerance max_iterations accuracy seed petsc damping first finish planner",
    "Output": "every",
    "TaggedScenario": "model time tagged ordinary solver",
    "Tagged": """target target_spread noise effort cohesion start start_spread start_weight
        desired_velocity desired_weight landmark landmark_weight crowd_weight running_cost
        start_cost""",
    "Ordinary": """start start_spread noise effort target target_weight tagged_weight running_cost
        terminal_cost""",
    "TaggedSolver": "method paths seed degree tolerance max_iterations",
    "AvoidanceScenario": "model venue time avoidance populations intruder solver output",
    "Avoidance": "rule distance weight discount power sight",
    "Agents": """positions velocities count region bounds velocity_bounds potential exits
        max_acceleration max_speed""",
    "AvoidanceSolver": "seed max_iterations",
    "AvoidanceOutput": "every",
    "Responder": """incidents deadline radius alarm posts criterion weights noise effort congestion
        refine""",
}


def signatures(owner):
    found = []
    for name, function in inspect.getmembers(owner, inspect.isfunction):
        parameters = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(function).parameters.values()
            if parameter.name != "self"
        ]
        if not name.startswith("_"):
            found.append(f"{name}{inspect.Signature(parameters)}")
    return found


def tables(annotation):
    """Every table that may stand within this one."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
        inner = [field.annotation for field in annotation.model_fields.values()]
    else:
        inner = typing.get_args(annotation)
    for one in inner:
        yield from tables(one)


def test_names_and_signatures():
    assert signatures(fem_mfg) == FUNCTIONS
    assert [name for name, _ in inspect.getmembers(fem_mfg, inspect.isclass)] == CLASSES.split()


@pytest.mark.parametrize("kind", KINDS)
def test_the_methods_of_a_result(kind):
    module, name = KINDS[kind]
    assert signatures(getattr(import_module(module), name)) == METHODS[kind]


def test_scenario_keys():
    every = fem_mfg.Scenario | fem_mfg.TaggedScenario | fem_mfg.AvoidanceScenario | Responder
    found = {table.__name__: set(table.model_fields) for table in tables(every)}
    assert found == {name: set(keys.split()) for name, keys in KEYS.items()}


def test_commands_and_flags(capsys):
    found = {}
    for command in cli.COMMANDS:
        with pytest.raises(SystemExit):
            cli._parser().parse_args([command, "--help"])
        options = capsys.readouterr().out.partition("\noptions:")[2]
        found[command] = set(re.findall(r"(?:^  |, )(--?[a-z-]+)", options, re.M))
    assert found == {name: {"-h", "--help", *flags.split()} for name, flags in FLAGS.items()}


def test_the_manual_has_every_name_and_key():
    def code(*files):
        text = "".join(page.read_text(encoding="utf-8") for page in files)
        return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))

    assert set(fem_mfg.__all__) - code(pages.DOCS / "api.md") == set()
    assert set(" ".join(KEYS.values()).split()) - code(*pages.DOCS.glob("*.md")) == set()
