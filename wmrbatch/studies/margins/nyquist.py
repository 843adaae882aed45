"""Margins from a frequency response, by the generalised Nyquist criterion.

A loop's margins hold for a change in it alone, with the others closed. Those of all loops hold for
the same change in each, and come from the eigenvalues of L (MacFarlane and Postlethwaite).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from wmrbatch.studies.margins.response import Response, eigenvalues

LARGEST_GAIN = 1e6  # a gain margin beyond this is none


class Margins(NamedTuple):
    """Infinite where there is no crossing."""

    gain_margin: np.ndarray  # the factor by which the gain can grow
    phase_margin: np.ndarray  # degrees
    delay_margin: np.ndarray  # s
    peak_sensitivity: np.ndarray  # the largest 1 / |1 + λ|, over the eigenvalues λ of L
    lower_gain_margin: np.ndarray  # the factor to which the gain can fall
    crossover: np.ndarray  # rad/s, where the phase margin is


def sensitivity_of(response: Response, loop: int | None) -> np.ndarray:
    """Of one loop, or of all, as (variants, frequencies, size, size)."""
    whole = response.sensitivity
    if loop is not None:
        return whole[:, :, :, loop, :, loop]
    return whole.reshape(*whole.shape[:2], -1, whole.shape[2] * whole.shape[3])


def margins_of(response: Response, loop: int | None, stable: np.ndarray) -> Margins:
    """An unstable variant has none; its gain margin is the first crossing below 1, or else 0."""
    matrices, aliases = sensitivity_of(response, loop), response.sensitivity.shape[2]
    with np.errstate(all="ignore"):
        loci, own = _loci(matrices, aliases)
        # Each point of −L is joined to its successor, straight in log |L| and phase.
        nearest, is_own = successors(loci, own), own > 0.9 / aliases
        opposite = 1 - 1 / loci
        begin = np.log(opposite[:, :-1])
        change = np.log(np.take_along_axis(opposite[:, 1:], nearest, -1) / opposite[:, :-1])
        counts = (
            is_own[:, :-1] & np.isfinite(change) & (np.abs(opposite[:, :-1]) > 1 / LARGEST_GAIN)
        )

        def crossing(part: np.ndarray, of_change: np.ndarray) -> np.ndarray:
            share = -part / of_change
            return np.where(counts & (share >= 0) & (share <= 1), share, np.nan)

        gains = np.exp(-begin.real - crossing(begin.imag, change.imag) * change.real)
        steady = is_own[:, :1] & (np.abs(begin.imag[:, :1]) < 0.01)  # a crossing at frequency 0
        gains = np.concatenate([gains, np.where(steady, np.exp(-begin.real[:, :1]), np.nan)], 1)
        share = crossing(begin.real, change.real)
        lags = (begin.imag + share * change.imag) % (2 * np.pi)
        low, high = response.frequencies[:-1, None], response.frequencies[1:, None]
        crossovers = low * (high / low) ** share

    def least(values: np.ndarray) -> np.ndarray:
        return np.fmin.reduce(values, axis=(1, 2), initial=np.inf)

    phases = np.degrees(np.minimum(lags, 2 * np.pi - lags))
    upper = least(np.where((gains > 1) & (gains < LARGEST_GAIN), gains, np.nan))
    lower = (-least(np.where((gains < 1) & (gains > 1e-3), -gains, np.nan))).clip(0)
    crossover = least(np.where(phases == least(phases)[:, None, None], crossovers, np.nan))
    peak = (np.abs(loci) * is_own).max(axis=(1, 2))
    found = upper, least(phases), least(lags / crossovers), peak, lower, crossover
    without: Any = lower, 0.0, 0.0, np.inf, np.nan, np.nan
    return Margins(*(np.where(stable, x, y) for x, y in zip(found, without, strict=True)))


def _loci(matrices: np.ndarray, aliases: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, and the share of each that belongs to its frequency."""
    if aliases == 1:
        values = eigenvalues(matrices)
        return values, np.ones(values.shape)
    values, vectors = np.linalg.eig(matrices)
    own = vectors[..., : matrices.shape[-1] // aliases, :]
    return values, (np.abs(own) ** 2).sum(axis=-2)


def successors(loci: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Which eigenvalue each becomes at the next frequency. No two become the same one."""
    apart = sum(np.abs(x[:, :-1, :, None] - x[:, 1:, None, :]) ** 2 for x in (loci, own))
    apart, order = np.nan_to_num(apart), np.arange(loci.shape[-1])
    if len(order) <= 2:
        swaps = apart[..., 0, -1] + apart[..., -1, 0] < apart[..., 0, 0] + apart[..., -1, -1]
        return np.where(swaps[..., None], order[::-1], order)
    return np.array([[linear_sum_assignment(x)[1] for x in variant] for variant in apart])
