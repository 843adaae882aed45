"""Another control law for a built-in robot: steer a point ahead of the axle along the plan."""

from wmrbatch import DiffDrive, fastmath, kinematics, number


class PointAhead(DiffDrive):
    """A point off the axle can move in any direction, so a proportional law suffices for it."""

    class Params(DiffDrive.Params):
        reach: float = number("m", above=0)  # from the axle to that point
        pull: float = number("1/s", role="gain")

    def control_law(self, p, memory, pose, tick):
        plan = tick.reference
        ahead, left = kinematics.to_robot_frame(plan["x"] - pose.x, plan["y"] - pose.y, pose.theta)
        sine, cosine = fastmath.sincos(plan["theta"] - pose.theta)
        # The planned point's velocity plus a pull towards it, in the robot's frame.
        swing = p.reach * plan["omega"]
        vx = plan["v"] * cosine - swing * sine + p.pull * (ahead + p.reach * (cosine - 1))
        vy = plan["v"] * sine + swing * cosine + p.pull * (left + p.reach * sine)
        return memory, (vx, vy / p.reach)
