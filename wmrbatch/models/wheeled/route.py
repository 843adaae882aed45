"""A route: the line through the waypoints with its corners rounded, driven as fast as is allowed.

Each point of the curve is a Gaussian mean of the line's points, so it never leaves their convex
hull. Where the line doubles back, and at either end, the robot stops and turns on the spot.
NumPy, in float64.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts when they are first used, as only a route does

from wmrbatch.errors import InputError
from wmrbatch.models.wheeled.planner import Plan
from wmrbatch.models.wheeled.route_timing import Limits, Stretch, drive, turn

_DOUBLES_BACK = math.radians(135)
_SLIGHT = 0.01  # rad; worth neither a turn on the spot nor another sample
_SAMPLES_IN_A_CUT = 10
_MOST_SAMPLES = 400_000
_AS_FAST = 1.02  # of the shortest time; less rounding is worth this much


class Route(NamedTuple):
    """Its stretches, one after the other."""

    stretches: tuple[Stretch, ...]
    start: complex
    heading: float

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(sum(x.t[-1] for x in self.stretches))

    @property
    def points(self) -> np.ndarray:
        """The path, as rows of x and y."""
        driven = [x.place[::2] for x in self.stretches if x.is_driven]
        last = self.stretches[-1].place[-1] if self.stretches else self.start
        places = np.concatenate([[self.start], *driven, [last]])
        return np.column_stack([places.real, places.imag])

    def plan(self, times: np.ndarray) -> Plan:
        """The motion at these times. After the end, it holds."""
        place, theta = np.full(len(times), self.start), np.full(len(times), self.heading)
        v, omega, curvature, gain = np.zeros((4, len(times)))
        begins = 0.0
        for stretch in self.stretches:
            rows = times >= begins
            along, speed, acceleration = stretch.at(times[rows] - begins)
            place[rows], bend = (
                np.interp(along, stretch.along, x) for x in (stretch.place, stretch.bend)
            )
            known = stretch.along, stretch.theta, stretch.bend
            theta[rows] = scipy.interpolate.CubicHermiteSpline(*known)(along)
            v[rows], omega[rows] = speed * stretch.is_driven, speed * bend
            curvature[rows], gain[rows] = np.multiply([bend, acceleration], stretch.is_driven)
            begins += stretch.t[-1]
        ahead = np.exp(1j * theta)
        velocity, pull = v * ahead, (gain + 1j * v * omega) * ahead
        parts = velocity.real, velocity.imag, pull.real, pull.imag
        return Plan(place.real, place.imag, np.angle(ahead), v, omega, curvature, *parts)


@functools.lru_cache(maxsize=64)
def route(
    places: tuple[complex, ...], headings: tuple[float, float | None], limits: Limits, cut: float
) -> Route:
    """From the first heading to the last, if there is one, passing each place within `cut` m."""
    stretches: list[Stretch] = []
    here, heading = places[0], headings[0]

    def face(wanted: float) -> None:
        angle = math.remainder(wanted - heading, math.tau)
        stretches.extend([turn(here, heading, angle, limits)] if abs(angle) > _SLIGHT else [])

    for leg in _legs(_thinned(places, cut / 3)):
        stretch = _rounded(leg, limits, cut)
        face(stretch.theta[0])
        stretches.append(stretch)
        here, heading = leg[-1], stretch.theta[-1]
    if headings[1] is not None:
        face(headings[1])
    return Route(tuple(stretches), places[0], headings[0])


def _thinned(places: tuple[complex, ...], least: float) -> np.ndarray:
    """Without repeats, and the jitter of a recording that stood still. Both ends stay."""
    kept = [places[0]]
    for place in places[1:-1]:
        if abs(place - kept[-1]) > least:
            kept.append(place)
    if len(kept) > 1 and abs(places[-1] - kept[-1]) <= least:
        kept.pop()
    return np.array(kept + [places[-1]] * (abs(places[-1] - kept[-1]) > 1e-9))


def _legs(places: np.ndarray) -> Iterator[np.ndarray]:
    steps = np.diff(places)
    stops = np.flatnonzero(np.abs(np.angle(steps[1:] / steps[:-1])) > _DOUBLES_BACK) + 1
    for first, last in itertools.pairwise([0, *stops, len(steps)] if len(steps) else []):
        yield places[first : last + 1]


def _rounded(leg: np.ndarray, limits: Limits, cut: float) -> Stretch:
    """With the least rounding that is about as fast as any within the cut."""
    along = np.append(0.0, np.cumsum(np.abs(np.diff(leg))))
    count = max(math.ceil(_SAMPLES_IN_A_CUT * along[-1] / cut), 16)
    if count > _MOST_SAMPLES:
        raise InputError(
            f"planner.corner_cut={cut:.3g} m is too fine for a route of {along[-1]:.0f} m. Are the "
            f"waypoints in metres? If so, raise it to {cut * count / _MOST_SAMPLES * 1.1:.2g}."
        )
    even = np.linspace(0.0, along[-1], scipy.fft.next_fast_len(count) + 1)
    chord = np.linspace(leg[0], leg[-1], len(even))
    # A sine series keeps both ends where they are.
    series = scipy.fft.dst((np.interp(even, along, leg) - chord)[1:-1], type=1)
    frequencies = np.arange(1, len(even) - 1) * math.pi / along[-1]

    found: list[Stretch] = []
    width, allowed = 4 * even[1], cut + _noise(leg, limits.track)
    while not found or width < min(4 * limits.track, along[-1] / 2):
        curve = chord + np.pad(
            scipy.fft.idst(series * np.exp(-((width * frequencies) ** 2) / 2), 1), 1
        )
        if found and np.abs(np.interp(along, even, curve) - leg).max() > allowed:
            break
        found.append(drive(*_sampled(curve), limits))
        width *= 1.25
    fastest = min(x.t[-1] for x in found)
    return next(x for x in found if x.t[-1] <= _AS_FAST * fastest)


def _sampled(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its points, headings and curvatures, with more samples where it turns sharply."""
    numbers = np.arange(len(curve))
    spline = scipy.interpolate.CubicSpline(numbers, curve)
    turns = np.abs(np.diff(np.unwrap(np.angle(spline(numbers, 1)))))
    needed = np.append(0.0, np.cumsum(np.maximum(turns / _SLIGHT, 1.0)))
    at = np.interp(np.linspace(0.0, needed[-1], round(needed[-1]) + 1), needed, numbers)
    ahead = spline(at, 1)
    return spline(at), np.unwrap(np.angle(ahead)), (spline(at, 2) / ahead).imag / np.abs(ahead)


def _noise(leg: np.ndarray, track: float) -> float:
    """How far the points of a recording stray. No curve should follow that."""
    if len(leg) < 50 or np.median(np.abs(np.diff(leg))) > track:
        return 0.0
    sideways = np.abs(np.angle(np.diff(leg)[1:] / np.diff(leg)[:-1])) * np.abs(np.diff(leg)[1:])
    return 2 * float(np.median(sideways))
