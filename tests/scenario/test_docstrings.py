"""The docstring of each public table lists its keys, with the defaults that the code has."""

import inspect
import re
import typing

import pytest

import fem_mfg
from fem_mfg.models.evacuation.iteration import play
from fem_mfg.scenario.base import Table, plain


def is_table(kind):
    return inspect.isclass(kind) and issubclass(kind, Table)


PUBLIC = [kind for name in fem_mfg.__all__ if is_table(kind := getattr(fem_mfg, name))]
#: Keys that are None until a model fills them in.
FILLED_IN = {"gap": play.GAP, "max_rounds": play.MOST_ROUNDS}


def entries(table):
    section = inspect.getdoc(table).partition("\nArgs:")[2]
    _, *parts = re.split(r"\n    (\w+):", section)
    return {key: " ".join(text.split()) for key, text in zip(parts[::2], parts[1::2], strict=True)}


def private_keys(kind):
    """The keys of the tables within a type that have no docstring for a user, as a stair's."""
    if kind in PUBLIC:
        return
    if not is_table(kind):
        for inner in typing.get_args(kind):
            yield from private_keys(inner)
        return
    for key, field in kind.model_fields.items():
        yield key, field
        yield from private_keys(field.annotation)


def default(key, field):
    """As a docstring spells it; None for a key that is required, empty or a table."""
    value = None if field.is_required() else plain(field.default)
    value = FILLED_IN.get(key) if value is None or field.default_factory else value
    if isinstance(value, str):
        return value if value.isdigit() else f'"{value}"'
    if isinstance(value, bool):
        return str(value)
    return f"{value:,g}" if isinstance(value, int | float) else None


@pytest.mark.parametrize("table", PUBLIC)
def test_a_table_lists_its_keys_and_their_defaults(table):
    listed = entries(table)
    assert listed.keys() == table.model_fields.keys()
    for key, field in table.model_fields.items():
        stated = re.search(r"(?:Default|Always) (\S+)\.$", listed[key])
        assert (stated and stated[1]) == default(key, field), key
        for inner, own in private_keys(field.annotation):
            if key == "floors" and inner != "elevation":
                continue  # the venue's own keys
            value = default(inner, own)
            assert f"`{inner}`" + (f" ({value})" if value else "") in listed[key], inner
