"""Digests of users' Python functions, by which a resumed run notices that one has changed.

A digest covers a function's code and all that it can reach: its defaults, and the closure's
variables and globals that it reads, with their own code and data. It covers no file name, line
number or address, so it is the same in another process and on another number of ranks.
"""

import copyreg
import dis
import hashlib
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.scenario.base import Table
from fem_mfg.scenario.given import given_field, rounded_digest

_ATOMS = type(None), bool, int, float, complex, str, bytes
#: The state of these packages' objects depends on the ranks, and on what has been solved.
_DISTRIBUTED = {"firedrake", "pyop2", "petsc4py", "mpi4py", "ufl", "finat"}


def function_digests(values: Iterable[Any]) -> list[list[str]]:
    """Return the digests of the functions in each scenario or measure. All ranks call this."""
    found = [list(_functions(value)) for value in values]
    distinct = {id(function): function for functions in found for function in functions}
    digests = {key: _digest(function) for key, function in distinct.items()}
    return parallel.on_root(lambda: [[digests[id(one)] for one in some] for some in found])


def _functions(value: Any) -> Iterator[Any]:
    if isinstance(value, Table | Mapping):
        for _, item in sorted(dict(value).items()):
            yield from _functions(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _functions(item)
    elif callable(value):
        yield value


def _digest(root: Any, within: tuple[int, ...] = ()) -> str:
    """Return the digest of an object and all that it refers to.

    `within` has the ids of the sets that contain it, which ends the recursion in a cycle.
    """
    digest, waiting = hashlib.sha256(), [root]
    seen: dict[int, tuple[int, Any]] = {}  # which keeps each object, so that no id is used again
    while waiting:
        value = waiting.pop()
        if type(value) in _ATOMS:
            digest.update(value if isinstance(value, bytes) else repr(value).encode())
        elif type(value) is tuple:
            digest.update(b"(%d" % len(value))
            waiting += value
        elif isinstance(value, set | frozenset):
            members = () if id(value) in within else value
            waiting.append(tuple(sorted(_digest(one, (*within, id(value))) for one in members)))
        elif id(value) in seen:
            digest.update(b"@%d" % seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value
            waiting.append((type(value).__name__, *_parts(value)))
        digest.update(b";")
    return digest.hexdigest()


def _parts(value: Any) -> Iterable[Any]:
    """Return what decides how an object behaves."""
    if type(value) in (list, dict):
        return value.items() if isinstance(value, dict) else value
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, CodeType):
        code = value.co_code, value.co_exceptiontable, value.co_consts
        return *code, value.co_names, value.co_varnames, value.co_freevars
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_read_by(value)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, ModuleType):
        return [value.__name__] if _is_library(value.__name__) else _members(value)
    if isinstance(value, type):
        if _is_library(value.__module__) and not _is_executed(value):
            return [value.__qualname__]
        return value.__bases__, *_members(value)
    if any(kind.__module__.partition(".")[0] in _DISTRIBUTED for kind in type(value).__mro__):
        return _firedrake_parts(value)
    return _state(value)


def _is_library(name: str | None) -> bool:
    """Return whether a module is installed, and so is assumed not to change."""
    file = getattr(sys.modules.get(name or ""), "__file__", None) or ""
    package = (name or "").partition(".")[0]
    if package == "__main__":
        return False
    installed = "site-packages" in file or "dist-packages" in file
    return installed or package in {"fem_mfg", *_DISTRIBUTED} or package in sys.stdlib_module_names


def _is_executed(kind: type) -> bool:
    """Return whether a class was defined by `exec`, which puts it in the module `builtins`."""
    methods = (isinstance(member, FunctionType) for member in vars(kind).values())
    return kind.__module__ == "builtins" and any(methods)


def _members(owner: Any) -> list[tuple[str, Any]]:
    return [
        (name, member)
        for name, member in sorted(vars(owner).items())
        if isinstance(member, FunctionType) or not name.startswith("__")
    ]


def _state(value: Any) -> Iterable[Any]:
    """Return what pickling would keep of an object, less its cached properties."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # an open file, a lock or the like
        return type(value), getattr(value, "__dict__", None)
    if isinstance(recipe, str):
        return type(value), recipe, getattr(value, "__wrapped__", None)
    maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if isinstance(state, dict):
        kinds = {name: getattr(type(value), str(name), None) for name in state}
        state = {n: state[n] for n in state if not isinstance(kinds[n], cached_property)}
    return maker, arguments, state or None, *(items or ()), *(pairs or ())


def _firedrake_parts(value: Any) -> Iterable[Any]:
    """Return the numbers in a Constant, a Function, a mesh or an expression of them."""
    if hasattr(value, "function_space") and hasattr(value, "dat"):
        if value.function_space() is None:
            return [value.values()]
        # A sweep's group cannot gather a Function of all ranks; the sweep's own note covers it.
        if value.comm.size > parallel.size():
            return ()
        mine = np.concatenate([one.dat.data_ro.ravel() for one in value.subfunctions])
        parts = [rounded_digest(np.sort(np.concatenate(value.comm.allgather(mine))))]
        with suppress(ValueError):  # only a scalar on triangles has values by place
            parts.append(repr(given_field(value)))
        return parts
    if hasattr(value, "ufl_coordinate_element"):
        return [getattr(value, "coordinates", None)]
    if hasattr(value, "indices") and hasattr(value, "ufl_operands"):
        return [int(index) if hasattr(index, "__int__") else index for index in value.indices()]
    return getattr(value, "_value", None), *getattr(value, "ufl_operands", ())


def _read_by(function: FunctionType) -> Iterator[Any]:
    """Yield the values that a function takes from its closure, its globals and its imports."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            cells[name] = cell.cell_contents
    if _is_library(function.__globals__.get("__name__")):
        yield from cells.values()
        return
    scopes: dict[str, dict[str, Any]] = {"LOAD_DEREF": cells, "LOAD_CLASSDEREF": cells}
    scopes |= dict.fromkeys(("LOAD_GLOBAL", "LOAD_NAME"), function.__globals__)
    codes = [function.__code__]
    for code in codes:
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
        for at, step in enumerate(steps):
            if step.argval in (scope := scopes.get(step.opname, {})):
                yield _narrowed(scope[step.argval], steps[at + 1 :])
            elif step.opname == "IMPORT_NAME":
                name = "." * steps[at - 2].argval + step.argval
                with suppress(ImportError):
                    yield import_module(name, function.__globals__.get("__package__"))


def _narrowed(value: Any, steps: list[dis.Instruction]) -> Any:
    """Return only the part that is read, so that `args.toll` does not depend on `args.resume`."""
    lookups = "LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST", "BINARY_SUBSCR"
    steps = list(takewhile(lambda step: step.opname in lookups, steps))
    while steps:
        owner = value.__name__ if isinstance(value, ModuleType) else type(value).__module__
        if [step.opname for step in steps[:2]] == ["LOAD_CONST", "BINARY_SUBSCR"]:
            table, length = value if type(value) is dict else {}, 2
        elif steps[0].opname in lookups[:2]:
            plain = isinstance(value, Namespace | SimpleNamespace) or not _is_library(owner)
            table, length = getattr(value, "__dict__", {}) if plain else {}, 1
        else:
            break
        if steps[0].argval not in table:
            break
        value, steps = table[steps[0].argval], steps[length:]
    return value
