"""A flat virtual wall, and the hand that presses the five-bar's tip into it."""

import math

import jax.numpy as jnp

from wmrbatch.core import fastmath
from wmrbatch.core.lifting import lifted
from wmrbatch.core.parameters import Parameters, Scalar, number
from wmrbatch.models.fivebar.dynamics import TipForce
from wmrbatch.models.fivebar.geometry import Planar, dot
from wmrbatch.models.fivebar.tip_path import TipPoint
from wmrbatch.models.timing import minimum_jerk


class Wall(Parameters):
    """The surface through `point`. `angle` is that of its normal, which points into free space."""

    point: TipPoint
    angle: float = number("rad", at_least=-math.tau, at_most=math.tau)

    @property
    def normal(self) -> Planar:
        """The unit normal."""
        sine, cosine = fastmath.sincos(self.angle)
        return Planar(cosine, sine)

    def depth(self, tip: Planar) -> Scalar:
        """How far the tip is behind the surface; negative in free space."""
        return dot(self.normal, Planar(self.point.x - tip.x, self.point.y - tip.y))


class Hand(Parameters):
    """A mass at the tip, tied by a spring to a rest point and by a damper to the ground.

    The rest point moves straight at the wall, from the tip's start to `depth` behind the surface
    in `time`, and stays there. Against a rigid wall the hand presses with `stiffness` · `depth`.
    """

    mass: float = number("kg", at_least=0, role="plant", assumed=True)
    stiffness: float = number("N/m", above=0, role="plant", assumed=True)
    damping: float = number("N·s/m", at_least=0, role="plant", assumed=True)
    depth: float = number("m", above=0)
    time: float = number("s", above=0)


def hand_force(hand: Hand, wall: Wall, start: Planar, t: Scalar) -> TipForce:
    """k (rest − E) − b Ė at time t. The hand's mass is not in it: add that to the handle's."""
    travel = (hand.depth - wall.depth(start)) * minimum_jerk(jnp.minimum(t / hand.time, 1.0))
    normal = wall.normal
    rest = Planar(start.x - travel * normal.x, start.y - travel * normal.y)

    def force(tip: Planar, velocity: Planar) -> Planar:
        return Planar(
            hand.stiffness * (rest.x - tip.x) - hand.damping * velocity.x,
            hand.stiffness * (rest.y - tip.y) - hand.damping * velocity.y,
        )

    return force


def one_sided(force: Scalar, depth: Scalar) -> Scalar:
    """The part of a spring-damper's force that a wall exerts: none outside it, and no pull."""
    return lifted(jnp.where(depth > 0, jnp.maximum(force, 0.0), 0.0), lambda: force)
