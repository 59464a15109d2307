"""The kinds of plain value that keys take: numbers, names, points and paths."""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Protocol

from pydantic import BeforeValidator, Field


class ParameterScope(Protocol):
    """What numbers and expressions need of a scenario's `Parameters`, which are built on them."""

    @property
    def values(self) -> Mapping[str, float]: ...
    def without(self, names: Collection[str]) -> "ParameterScope": ...
    def take(self, name: str) -> float: ...
    def appear_in(self, text: str) -> bool: ...
    def work_out(self, text: str) -> float: ...


#: The parameters of the scenario that is being checked.
IN_FORCE: ContextVar[ParameterScope | None] = ContextVar("parameters", default=None)
#: The folder to which its paths are relative.
FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)
MAX_NAME, MAX_TEXT, MAX_STEPS = 100, 300, 1_000_000


def show(value: Any) -> str:
    """Return a value as the user typed it, shortened for a message."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: Any) -> float:
    """Return a finite number, typed as 20, 20.0, "20" or a formula of parameters."""
    if isinstance(value, str) and (parameters := IN_FORCE.get()) and parameters.appear_in(value):
        return parameters.work_out(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise ValueError(f"must be a number, not {show(value)}")
    try:
        converted = float(value)
    except OverflowError:
        raise ValueError("is too large a number") from None
    except ValueError:
        advice = "with a decimal point" if re.search(r"\d,\d", str(value)) else "without a unit"
        raise ValueError(f"must be a plain number, {advice}, not {show(value)}") from None
    if not math.isfinite(converted):
        raise ValueError(f"must be a finite number, not {show(value)}")
    return converted


def _whole(value: Any) -> int:
    if not number(value).is_integer():
        raise ValueError(f"must be a whole number, not {show(value)}")
    return value if isinstance(value, int) else int(number(value))


def name(value: Any) -> str:
    """Return the validated name of a population, region or line, which may be a number."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"must be a name in quotes, not {show(value)}")
    text = unicodedata.normalize("NFC", str(value))
    if not text.strip() or len(text) > MAX_NAME or re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"a name is one line of 1 to {MAX_NAME} characters, unlike {show(value)}")
    return text


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"must be text in quotes, not {show(value)}")
    if len(text := " ".join(str(value).split())) > MAX_TEXT:
        raise ValueError(f"has {len(text):,} characters; shorten it to {MAX_TEXT}")
    return text


def _names(value: Any) -> list[str]:
    names = [name(item) for item in (value if isinstance(value, list | tuple) else [value])]
    return list(dict.fromkeys(names))


def listed(value: Any, form: str, *lengths: int) -> Sequence[Any]:
    """Return the items of a list or array of one of these lengths. `form` words the error."""
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple) or len(items) not in lengths:
        raise ValueError(f"must be {form}, not {show(value)}")
    return items


def _pair(value: Any) -> Sequence[Any]:
    return listed(value, "two numbers, [x, y]", 2)


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give `IN_FORCE` or `FOLDER` this value for the tables that are made within the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def file_path(value: Any) -> Path:
    """Return a file's path, which is given relative to the scenario's folder."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError(f"must be the path of a file, in quotes, not {show(value)}")
    text = os.fspath(value)
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{show(text)} has a backslash that TOML reads as an escape; write /")
    folder = FOLDER.get() or Path.cwd()
    # os.path, unlike pathlib, has no complaint about an unknown user or an overlong name.
    path = folder / os.path.expanduser(text)  # noqa: PTH111
    return path if os.path.lexists(path) else Path(str(path).replace("\\", "/"))


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS), BeforeValidator(_whole)]
Point = Annotated[tuple[Number, Number], BeforeValidator(_pair)]
Name = Annotated[str, BeforeValidator(name)]
Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
FilePath = Annotated[Path, BeforeValidator(file_path)]
