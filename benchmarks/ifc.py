"""Three real IFC models: the time to open them, their floors, and their evacuations by hand."""

import math
import os
import sys

from common import OUT, ROOT, header, row

import fem_mfg
from fem_mfg.api.new import new

FOLDER = ROOT.parent / "shared" / "data" / "buildings"
#: Each model's file, and by floor the square metres of its spaces and of the voids in them. The
#: voids are the openings in its slabs, and the hub's lifts and shafts, from the files' coordinates.
MODELS = {
    "house": ("AC20-FZK-Haus", [101, 107], [0, 4.26 * 3.71]),
    "institute": ("AC20-Institute-Var-2", [452, 456, 442, 442, 476], [0, *[15.6] * 4]),
    "hub": ("FM_ARC_DigitalHub", [558, 1155, 1125], [0, 2 * (10.8 + 13.7), 73.6 + 2 * 11.7]),
}
SPEED, CAPACITY = 1.34, 1.3
#: On a stair going down: the shares of both.
STAIR_SPEED, STAIR_CAPACITY = 0.5, 1.1 / 1.3
#: The share of the free speed at which a stream walks once it carries the capacity.
IN_A_STREAM = 2 / math.pi


def way(width, level, stair=0.0, share=1.0):
    """Return a way's people a second, and the seconds that its first walker needs to get out."""
    return width * CAPACITY * share, (level + stair / STAIR_SPEED) / SPEED


def cuts(name, people):
    """Return the groups of people who must share some ways, with those ways."""
    if name == "institute":  # all leave by the revolving door
        return [(sum(people), [way(0.95, 0)])]
    # The hub has a main door of two leaves. Each side door lies 7 m past a stair's foot, and 14 m
    # from the ground floor's corridor. A stair's head is 7 m from the corridor upstairs, and the
    # open stair's foot is 10 m from the main door. The doors' widths are less the assumed lining.
    everybody = [way(2 * 0.88, 0), way(0.85, 14), way(0.85, 14)]
    by_stairs = [way(0.85, 14, 7.4), way(0.85, 14, 7.4), way(1.27, 10, 7.7, STAIR_CAPACITY)]
    return [(sum(people), everybody), (people[0] + people[2], by_stairs)]


def by_hand(groups, pace):
    """Return when the slowest group is out, if each way runs full from its first walker on."""
    return max(
        (count + sum(flow * start / pace for flow, start in ways)) / sum(flow for flow, _ in ways)
        for count, ways in groups
    )


if __name__ == "__main__":
    if not FOLDER.is_dir():
        print("\nSkipped: the models are not beside this checkout.")
        sys.exit()
    header("model", "opens in", "spaces less voids (m²)", "floors (m²)", "worst")
    runs = {}
    for name, (stem, spaces, voids) in MODELS.items():
        began = sum(os.times()[:4])
        floors = fem_mfg.check(file := FOLDER / f"{stem}.ifczip")["floors"].values()
        seconds = sum(os.times()[:4]) - began
        net = [space - void for space, void in zip(spaces, voids, strict=True)]
        areas = [floor["area"] for floor in floors]
        worst = max((area / one - 1 for area, one in zip(areas, net, strict=True)), key=abs)
        listed = ("; ".join(f"{one:,.0f}" for one in some) for some in (net, areas))
        row(name, f"{seconds:.0f} s", *listed, f"{worst:+.1%}")
        if name != "house":
            runs[name] = fem_mfg.run(new(file, OUT.with_name(f"{name}.toml")), OUT).summary
    header("model", "people", "clear after", "by hand", "by hand, at the free speed")
    for name, summary in runs.items():
        people = [floor["people_start"] for floor in summary["floors"].values()]
        clear = summary["total"]["clearance_time"]
        hand = (by_hand(cuts(name, people), pace) for pace in (IN_A_STREAM, 1))
        cells = (f"{one:.0f} s ({clear / one - 1:+.0%})" for one in hand)
        row(name, f"{sum(people):.0f}", f"{clear:.0f} s", *cells)
