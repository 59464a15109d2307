"""Judge a drawing's unit by whether it gives a plausible size for a venue."""

from dataclasses import dataclass

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.venue import METRES

# The limits of a plausible venue in metres and m², and then the sizes that earn a warning.
LONGEST = 5000.0
WIDEST = 250.0
SMALLEST_AREA = 4.0
SHORTEST = 0.05
_DOUBTFUL_WIDTH = 100.0
_DOUBTFUL_SPAN = 0.5


@dataclass(frozen=True)
class Size:
    """The measures of a walkable area, in the drawing's unit."""

    span: float
    area: float
    perimeter: float

    @property
    def width(self) -> float:
        """The width of a corridor with this area and this perimeter."""
        return 2 * self.area / self.perimeter

    def too_large(self, metres: float) -> bool:
        return self.span * metres > LONGEST or self.width * metres > WIDEST

    def fits(self, metres: float) -> bool:
        """Return whether the size is plausible if a unit is so many metres."""
        return not self.too_large(metres) and self.area * metres**2 >= SMALLEST_AREA

    def likely_unit(self) -> str | None:
        return next((unit for unit in ("m", "mm", "cm") if self.fits(METRES[unit])), None)


def metres_per_unit(size: Size, unit: str | None) -> float:
    """Return the metres in the given unit, or else 1, and refuse a size unfit for metres."""
    if unit:
        return METRES[unit]
    likely = size.likely_unit() or ("mm" if size.too_large(1) else "km")
    fix = (
        f'set unit = "{likely}" under [venue], or pass --set venue.unit={likely} '
        '(unit = "m" confirms metres)'
    )
    across = f"would be {size.span:,.6g} m across, which suggests the wrong unit"
    if size.too_large(1):
        raise InputError(f"the venue {across}; {fix}")
    if size.span < SHORTEST:
        raise InputError(f"the venue {across}; project degrees to metres, or {fix}")
    if size.width > _DOUBTFUL_WIDTH or size.span < _DOUBTFUL_SPAN:
        log.warning("the venue is %.6g m across; if that is wrong, set venue.unit", size.span)
    return 1.0


def metres_by_header(size: Size, declared: float | None, name: str) -> float:
    """Return the metres in a drawing's unit: the header's, unless its size contradicts that."""
    metres = declared or 1.0
    across = f"{size.span * metres:.6g} m across"
    if size.fits(metres):
        doubtful = size.width * metres > _DOUBTFUL_WIDTH
        if doubtful and not declared and size.fits(METRES["cm"]):
            raise InputError(
                f"names no unit, and may be {across}, or {size.span / 100:.6g} m if it is in cm; "
                "set unit under [venue], or pass --set venue.unit=cm or --set venue.unit=m"
            )
        if not declared:
            log.warning(
                f"{name}: it names no unit, so it was read in metres, as {across}; set venue.unit "
                "to confirm or correct that"
            )
        elif doubtful:
            log.warning(f"{name}: its header makes it {across}; if that is wrong, set venue.unit")
        return metres
    likely = size.likely_unit()
    if likely is None:
        scaled = Size(size.span * metres, size.area * metres**2, size.perimeter * metres)
        return metres * metres_per_unit(scaled, None)
    claim = "the unit in its header" if declared else "it names no unit, and metres"
    log.warning(
        f"{name}: {claim} would make it {across}, so it was read in "
        f"{likely}, as {size.span * METRES[likely]:.6g} m; if that is wrong, set venue.unit"
    )
    return METRES[likely]
