"""A closed loop's poles and frequency response.

A loop with a slow task is periodic, and answers a frequency ω at its aliases ω + 2πk / cycle too.
The response is then a matrix over the loops and the nearest aliases (Wereley and Hall's harmonic
transfer function).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from wmrbatch.studies.margins.linear import ClosedLoop

_SHARP = 0.05  # the damping ratio of such a pole


class Response(NamedTuple):
    """Of each variant."""

    growth: np.ndarray  # 1/s, of its least stable mode; infinite where the run blew up
    frequencies: np.ndarray  # rad/s, to just past Nyquist's
    sensitivity: np.ndarray  # (variants, frequencies, aliases, loops, aliases, loops)


def respond(
    loop: ClosedLoop, count: int, lowest: float, aliases: int, at_poles: bool = False
) -> Response:
    """At `count` frequencies from `lowest`, in rad/s. The first alias is the frequency itself.

    With `at_poles`, also at each sharp resonance, whose peak the others would miss.
    """
    sound = np.all([np.isfinite(x).all(axis=(1, 2)) for x in loop.model], axis=0)
    a, b, c, d = (np.where(sound[:, None, None], x, 0.0) for x in loop.model)
    forms = [schur(x, "complex", check_finite=False) for x in a]
    upper, basis = (np.array(x, complex).reshape(a.shape) for x in zip(*forms, strict=True))
    poles = np.diagonal(upper, axis1=1, axis2=2)
    radius = np.abs(poles).max(axis=1, initial=1e-300)
    growth = np.where(sound, np.log(radius) / (loop.rows * loop.dt), np.inf)

    angles = np.geomspace(min(lowest * loop.dt, 0.01), np.pi, count)  # per row
    angles = np.append(angles[:-1], np.pi * np.array([1 - 1e-4, 1 + 1e-4]))
    if at_poles:
        decay = np.abs(1 - np.abs(poles))  # a pole on the circle is one that the loop cannot see
        turns = np.angle(poles[(decay > 1e-7) & (decay < _SHARP * np.abs(np.angle(poles)))])
        folded = (turns[:, None] + 2 * np.pi * np.arange(loop.rows)) / loop.rows
        angles = np.union1d(angles, folded[(folded > angles[0]) & (folded < np.pi * (1 - 1e-4))])
    orders = np.array(sorted(range(-aliases, aliases + 1), key=abs)[: min(aliases, loop.rows)])
    phases = (angles[:, None] + 2 * np.pi * orders / loop.rows)[None] * np.arange(loop.rows)[
        :, None, None
    ]
    waves = np.einsum("pfk,ij->pifkj", np.exp(1j * phases), np.eye(len(loop.loops)))
    shape, flat = waves.shape[2:], waves.reshape(d.shape[1], -1)

    # Back substitution for all frequencies at once spares a factorisation for each.
    z = np.repeat(np.exp(1j * angles * loop.rows), shape[1] * shape[2])
    x = basis.conj().transpose(0, 2, 1) @ b @ flat
    for k in reversed(range(a.shape[1])):
        x[:, k] += (upper[:, k, None, k + 1 :] @ x[:, k + 1 :])[:, 0]
        x[:, k] /= z - upper[:, k, k, None]
    answers = (c @ basis @ x + d @ flat).reshape(len(a), d.shape[1], shape[0], -1)
    onto = flat.conj().reshape(d.shape[1], shape[0], -1).transpose(1, 2, 0) / loop.rows
    sensitivity = (onto @ answers.transpose(0, 2, 1, 3)).reshape(len(a), *shape, *shape[1:])
    return Response(growth, angles / loop.dt, sensitivity)


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Of many small matrices. Up to 2 × 2, the formula spares a LAPACK call for each."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0]
    if matrices.shape[-1] > 2:
        return np.linalg.eigvals(matrices)
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
    root = np.sqrt((a - d) ** 2 / 4 + b * c)
    return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1)
