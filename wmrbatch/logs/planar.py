"""A pose in space, as one in the plane of the floor."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

SPATIAL = ("z", "qx", "qy", "qz", "qw")


def flattened(
    values: Mapping[str, np.ndarray], y_is_up: bool
) -> tuple[dict[str, np.ndarray], bool]:
    """x, y and theta from a position and a quaternion, and whether y turned out to be up.

    The floor is where the body moved; `y_is_up` decides for one that went straight along x.
    """
    zero = 0 * values["x"]
    x, y, z, *quaternion = (values.get(name, zero) for name in ("x", "y", *SPATIAL))
    turns = np.column_stack(quaternion)
    known = np.linalg.norm(turns, axis=1) > 0.5
    span_y, span_z = (np.nanmax(axis) - np.nanmin(axis) for axis in (y, z))
    if max(span_y, span_z) > 0.05 * (np.nanmax(x) - np.nanmin(x)):
        y_is_up = bool(span_y < span_z)
    theta = zero * np.nan
    if known.any():
        axes = Rotation.from_quat(turns[known]).as_matrix()  # (rows, world, body)
        level = axes[:, 0] + 1j * (-axes[:, 2] if y_is_up else axes[:, 1])
        ahead = 0 if np.abs(level[:, 0]).mean() > 0.7 else 2  # the body's x, unless that is up
        theta[known] = np.angle(level[:, ahead])
    return {"x": x, "y": -z if y_is_up else y, "theta": theta}, y_is_up
