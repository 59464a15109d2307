"""Spell the places in a scenario's journeys as its venue does, before it is meshed."""

from functools import partial
from typing import TypeVar

from fem_mfg import parallel
from fem_mfg.errors import InputError, filtered, within
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.venue import Venue
from fem_mfg.venue.build import names_on
from fem_mfg.venue.from_ifc import as_building

_Subject = TypeVar("_Subject")


def as_in_venue(subject: _Subject, collective: bool = False) -> _Subject:
    """Return a scenario whose journeys have the venue's own names; anything else as it is.

    If the call is `collective`, all ranks make it, and only one reads the venue.
    """
    if not (isinstance(subject, Scenario) and subject.needs_places):
        return subject
    try:
        # The mesher reads the venue again, and gives its warnings and faults in full.
        with filtered(lambda _: False):
            read = partial(_places, subject.venue)
            places = parallel.on_root(read) if collective else read()
    except InputError:
        return subject
    with within(subject.source):
        return subject.with_places(places)


def _places(venue: Venue) -> list[str]:
    if not venue.is_building:
        return names_on(venue)
    venue = as_building(venue) if venue.is_model else venue
    found = [*(venue.floors or ()), *(venue.stairs or ())]
    for floor, site in (venue.floors or {}).items():
        found += [one for name in names_on(site) for one in (name, f"{floor}.{name}")]
    return found
