"""Seeded floors of rooms along a corridor, each with the time that its narrowest cut allows."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.optimize import linprog
from shapely import LineString, Point, affinity, box

import fem_mfg

SPEED = 1.34


@dataclass(frozen=True)
class DrawnFloor:
    """`cut` is the seconds that the narrowest cut needs; `walk` is at least the longest walk's.

    `doorways` has a line across the middle of each room's door.
    """

    scenario: fem_mfg.Scenario
    cut: float
    walk: float
    doorways: dict


def draw_floor(seed, most_rooms=5, most_people=700):
    """Walls of 0.05 to 0.5 m, doors of 0.7 to 5 m, pillars, and the whole turned by any angle."""
    random = np.random.default_rng(seed)
    wall, width = random.uniform(0.05, 0.5), random.uniform(1.2, 4.0)
    capacity, length = (
        random.uniform(1.0, 2.6),
        random.uniform(6, 8) * random.integers(2, most_rooms + 1),
    )

    def door_width(most):
        return float(np.exp(random.uniform(np.log(0.7), np.log(min(5.0, most)))))

    pieces, pillars, rooms, doors, links, lines, depths = (
        [box(0, 0, length, width)],
        [],
        {},
        [],
        [],
        {},
        [],
    )
    doorways = {}
    for side in (0, 1)[: random.integers(1, 3)]:
        depth, count = random.uniform(4, 10), max(1, round(length / random.uniform(5, 10)))
        near = width + wall if side else -wall
        low, high = sorted([near, near + depth * (1 if side else -1)])
        cuts = (
            np.linspace(0, length + wall, count + 1) + np.r_[0, random.uniform(-1, 1, count - 1), 0]
        )
        depths.append(depth)
        for k, (left, right) in enumerate(zip(cuts[:-1], cuts[1:] - wall, strict=True)):
            name, gap = f"room {side} {k}", door_width(right - left - 0.6)
            rooms[name] = box(left, low, right, high)
            start = random.uniform(left + 0.3, right - 0.3 - gap)
            pieces.append(box(start, min(near, width / 2), start + gap, max(near, width / 2)))
            doors.append((start, start + gap, name))
            middle, door = near + (wall / 2) * (-1 if side else 1), f"door {side} {k}"
            doorways[door] = LineString([(start, middle), (start + gap, middle)])
            if random.random() < 0.3:
                lines[door] = doorways[door]
            if k and random.random() < 0.3:
                gap = door_width(depth / 2)
                start = random.uniform(low + 0.3, high - 0.3 - gap)
                pieces.append(box(left - wall - 0.01, start, left + 0.01, start + gap))
                links.append((name, f"room {side} {k - 1}", gap))
            if min(right - left, depth) > 6.5 and random.random() < 0.6:
                spot = Point(random.uniform(left + 3, right - 3), random.uniform(low + 3, high - 3))
                pillars.append(spot.buffer(random.uniform(0.15, 0.4), random.choice([1, 4])))

    # Doors that overlap along the corridor open onto one stretch of it, which no cut divides.
    stretches = []
    for start, end, name in sorted(doors):
        if not stretches or start > stretches[-1]:
            links += [(len(stretches) - 1, len(stretches), width)] if stretches else []
            stretches.append(end)
        stretches[-1] = max(stretches[-1], end)
        links.append((name, len(stretches) - 1, end - start))
    exits = {}
    for name, x, stretch in [("west", 0, 0), ("east", length, len(stretches) - 1)][
        : random.integers(1, 3)
    ]:
        gap = door_width(width)
        start = random.uniform(0, width - gap)
        exits[name] = LineString([(x, start), (x, start + gap)])
        links.append((stretch, "outside", gap))

    people = {name: room.area * random.uniform(0.1, 1.5) for name, room in rooms.items()}
    share = min(1.0, most_people / sum(people.values()))
    people = {name: max(1, round(share * count)) for name, count in people.items()}
    angle = random.uniform(0, 360)

    def turned(shapes):
        return {
            name: affinity.rotate(shape, angle, origin=(0, 0)) for name, shape in shapes.items()
        }

    plan = shapely.union_all([*pieces, *rooms.values()]) - shapely.union_all(pillars)
    venue = fem_mfg.Venue(
        **turned({"plan": plan}), regions=turned(rooms), lines=turned(lines | exits)
    )
    crowd = fem_mfg.Population(
        people=people, walking_speed=SPEED, capacity=capacity, exits=list(exits)
    )
    walk = (length / len(exits) + max(depths) + width) / SPEED
    scenario = fem_mfg.Scenario(venue=venue, populations={"crowd": crowd})
    return DrawnFloor(scenario, _least_seconds(people, links, capacity), walk, turned(doorways))


def redrawn(floor, seed):
    """The same scenario with counting lines and regions anywhere, and its crowd split in three."""
    random, venue = np.random.default_rng(seed), floor.scenario.venue
    plan = shapely.from_wkt(venue.plan)
    spots = random.uniform(*np.reshape(plan.bounds, (2, 2)), (500, 2))
    spots = spots[shapely.contains_xy(plan, *spots.T)][:4]
    doors = shapely.get_coordinates(shapely.centroid(list(floor.doorways.values())))
    spots = np.vstack([spots, random.choice(doors, 2) + random.uniform(-0.2, 0.2, (2, 2))])
    changes = {}
    for k, spot in enumerate(spots):
        way = random.normal(size=2) * 4
        line = LineString([spot - way, spot + way])
        kind, shape = ("lines", line) if k % 2 else ("regions", line.buffer(1, cap_style="flat"))
        changes[f"venue.{kind}.extra_{k}"] = shape.wkt
    crowd = floor.scenario.populations["crowd"].given()
    changes["populations"] = {
        f"part_{k}": crowd | {"people": {name: share * n for name, n in crowd["people"].items()}}
        for k, share in enumerate(random.dirichlet(np.ones(3)))
    }
    return floor.scenario.set(changes)


def with_gates(floor, seed, off):
    """The same scenario with a gate at each room's door, up to `off` metres from its middle."""
    random, changes = np.random.default_rng(seed), {}
    capacity = floor.scenario.populations["crowd"].capacity
    for k, line in enumerate(floor.doorways.values()):
        angle, share = random.uniform(0, 2 * np.pi), random.uniform(0.2, 0.6)
        shift = off * random.uniform(0.3, 1) * np.array([np.cos(angle), np.sin(angle)])
        changes[f"venue.lines.gate_{k}"] = affinity.translate(line, *shift).wkt
        changes[f"doors.gate_{k}"] = {"capacity": share * capacity * line.length}
    return floor.scenario.set(changes)


def _least_seconds(people, links, capacity):
    """The least T in which links of these widths pass everybody: the narrowest cut's."""
    places = list({place for link in links for place in link[:2]} - {"outside"})
    leaving = np.array(
        [[(a == place) - (b == place) for a, b, _ in links] + [0] for place in places]
    )
    carried = -capacity * np.array([[width] for *_, width in links])
    within = np.vstack([np.hstack([sign * np.eye(len(links)), carried]) for sign in (1, -1)])
    there = [people.get(place, 0) for place in places]
    seconds = [0] * len(links) + [1]
    return linprog(seconds, within, np.zeros(len(within)), leaving, there, (None, None)).fun
