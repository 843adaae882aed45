"""A DC motor under a constant load, in steady state."""

from wmrbatch.core.parameters import Scalar


def steady_speed(
    voltage: Scalar, motor_constant: Scalar, load_torque: Scalar, resistance: Scalar
) -> Scalar:
    """u = V / k − T R / k²: the load draws the current T / k, and back EMF takes the rest of V."""
    return voltage * (1 / motor_constant) - load_torque * resistance / motor_constant**2
