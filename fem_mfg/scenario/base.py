"""The base classes of all tables and scenarios, and the wording of their validation errors."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError

from fem_mfg.errors import InputError, within
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.keys import assign, join_key, split_key
from fem_mfg.scenario.parameters import Parameters
from fem_mfg.scenario.values import FOLDER, IN_FORCE, Number, setting, show

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "tuple_type": "a list in square brackets",
    "list_type": "a list in square brackets",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "literal_error": "{expected}",
    "greater_than": "greater than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:,.15g}",
    "too_short": "of length {min_length} or more",
    "too_long": "of length {max_length} or less",
}


def hint(word: str, known: Iterable[str]) -> str:
    """Return advice on an unknown word: the nearest known word, or else a list of them all."""
    names = {name.casefold(): name for name in known}
    for nearest in difflib.get_close_matches(word.casefold()[:100], names, n=1):
        return f"did you mean {names[nearest]!r}?"
    return f"choose from {', '.join(names.values())}" if names else "there are none"


class Table(BaseModel):
    """A table of a scenario, checked when made; any fault is an InputError with its dotted key.

    A validator raises ValueError, or InputError with a key that is relative to its own table.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    def __init__(self, /, **keys: Any):
        try:
            super().__init__(**keys)
        except ValidationError as faults:
            raise _explain(faults, type(self)) from None

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{name} is frozen; scenario.set({{key: value}}) makes a copy")
        super().__setattr__(name, value)

    def to_dict(self) -> dict[str, Any]:
        """Return every key that has a value, defaults included, in the types of JSON."""
        return {key: plain(value) for key, value in self if value is not None}

    def given(self) -> dict[str, Any]:
        """Return the keys that the user gave, as nested dictionaries that rebuild this table."""
        return {key: _given(value) for key, value in self if key in self.model_fields_set}


def present(table: Table, *keys: str) -> list[str]:
    """Return those of the keys that have a value."""
    return [key for key in keys if getattr(table, key) is not None]


class BaseScenario(Table):
    """What the scenarios of all models share."""

    parameters: dict[str, Number] | None = None

    _source: Path | None = PrivateAttr(default=None)
    _parameters: Parameters = PrivateAttr(default_factory=Parameters)
    _typed: dict[str, Any] | None = PrivateAttr(default=None)

    def __init__(self, /, **keys: Any):
        table = keys.get("parameters")
        parameters = Parameters.checked({} if table is None else table)
        typed = _given(keys) if table else None
        with setting(IN_FORCE, parameters):
            super().__init__(**(keys if typed is None else typed))
        self._parameters = parameters
        self._typed = typed and _with_paths(typed, super().given())

    def given(self) -> dict[str, Any]:
        """Return the keys that the user gave, with formulas of parameters left as typed."""
        return _given(self._typed) if self._typed else super().given()

    @property
    def source(self) -> Path | None:
        """The file from which this scenario was read."""
        return self._source

    def set(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with dotted keys changed, as by `--set`. None removes a key."""
        return self._from_keys(self.given(), changes, self._source)

    @classmethod
    def _from_keys(
        cls, keys: dict[str, Any], changes: Mapping[str, Any], source: Path | None
    ) -> Self:
        with within(source), setting(FOLDER, source.parent if source else Path.cwd()):
            declared = _given(keys.get("parameters") or {})
            for key, value in changes.items():
                path = split_key(key)
                _refuse_new_population(keys, path)
                cls._assign(keys, path, _given(value))
            scenario = cls(**keys)
            _refuse_unused_parameter(scenario, declared)
        scenario._source = source
        return scenario

    @classmethod
    def _assign(cls, keys: dict[str, Any], path: list[str], value: Any) -> None:
        """Make one of the changes of `set`."""
        assign(keys, path, value)


def venue_files(scenario: BaseScenario) -> list[Path]:
    """Return the files of a scenario's venue, or none if it has no venue."""
    return getattr(getattr(scenario, "venue", None), "files", [])


def _refuse_new_population(keys: dict[str, Any], path: list[str]) -> None:
    """Refuse to set one key of an unknown population, whose name must be misspelt."""
    known = keys.get("populations")
    if path[0] == "populations" and path[2:] and isinstance(known, dict) and path[1] not in known:
        raise InputError(f"no such population; {hint(path[1], known)}", join_key(path[:2]))


def _refuse_unused_parameter(scenario: BaseScenario, declared: Any) -> None:
    """Refuse a new parameter that nothing uses, unless a venue file may yet use it."""
    if isinstance(declared, dict) and (declared or not venue_files(scenario)):
        for name in scenario.parameters or ():
            if name not in declared and name not in scenario._parameters.used:
                message = f"no such parameter; {hint(name, declared)}"
                raise InputError(message, join_key(["parameters", name]))


def _with_paths(typed: Any, checked: Any) -> Any:
    """Return the keys as typed, but with absolute paths, which survive a change of folder."""
    if isinstance(typed, dict) and isinstance(checked, dict):
        return {key: _with_paths(item, checked.get(key)) for key, item in typed.items()}
    return checked if isinstance(checked, Path) else typed


def _given(value: Any) -> Any:
    if isinstance(value, Table):
        return value.given()
    if isinstance(value, Mapping):
        return {key: _given(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_given(item) for item in value]
    return value


def plain(value: Any) -> Any:
    """Return any value of a scenario in the types of JSON."""
    if isinstance(value, Table):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if callable(value):
        return f"<Python function {getattr(value, '__name__', type(value).__name__)}>"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _explain(faults: ValidationError, table: type[Table]) -> InputError:
    """Return the error to mend first. An unknown key leads, as it may explain a missing one."""
    fault = min(faults.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    kind, context = fault["type"], fault.get("ctx", {})
    # Pydantic adds the member of a union, or "[key]", to the place; users typed neither.
    key = join_key(part for part in fault["loc"] if not re.search(r"\[.*\]$", str(part)))
    cause = context.get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, ".".join(filter(None, (key, cause.key))), cause.file)
    if cause is not None:
        return InputError(str(cause), key)
    if kind == "extra_forbidden":
        return InputError(f"unknown key; {hint(str(fault['loc'][-1]), table.model_fields)}", key)
    if kind == "literal_error" and isinstance(fault["input"], str):
        choices = re.findall(r"'(.*?)'", context["expected"])
        return InputError(f"cannot be {show(fault['input'])}; {hint(fault['input'], choices)}", key)
    if kind == "missing":
        return InputError("is missing; add it", key)
    expected = _EXPECTED.get(kind, "").format(**context) or fault["msg"].split("should be ")[-1]
    return InputError(f"must be {expected}, not {show(fault['input'])}", key)
