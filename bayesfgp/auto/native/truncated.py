"""Draws of a normal that is confined to one side of a limit in each coordinate."""

import math

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.native.jit import entry
from bayesfgp.support.native.lapack import dot

# A path that is caught in a corner could otherwise bounce for ever.
_MOST_BOUNCES = 2000


@entry
def bounce(root: Array, room: Array, z: Array, velocities: Array) -> None:
    """Move a standard normal z on, within root @ z + room ≥ 0, by a quarter turn for each of the `velocities`.

    This is Pakman and Paninski's exact Hamiltonian Monte Carlo: z(t) = z cos t + v sin t, reflected at each wall.
    A turn that would bounce too often is not taken.
    """
    size = len(z)
    here, v = np.empty(size), np.empty(size)
    for velocity in velocities:
        for i in range(size):
            here[i], v[i] = z[i], velocity[i]
        left, last = math.pi / 2, -1
        for _ in range(_MOST_BOUNCES):
            step, wall = left, -1
            for k in range(size):
                a, b = dot(root[k], here), dot(root[k], v)
                amplitude = math.hypot(a, b)
                if amplitude > abs(room[k]):
                    # The gap is amplitude · cos(t − phase) + room, which falls through zero at this t.
                    t = math.atan2(b, a) + math.acos(-room[k] / amplitude)
                    t += 2 * math.pi if t < -1e-9 or (k == last and t < 1e-12) else 0.0
                    if t < step:
                        step, wall = max(t, 0.0), k
            cosine, sine = math.cos(step), math.sin(step)
            for i in range(size):
                here[i], v[i] = here[i] * cosine + v[i] * sine, v[i] * cosine - here[i] * sine
            if wall < 0:
                for i in range(size):
                    z[i] = here[i]
                break
            push = 2 * dot(root[wall], v) / dot(root[wall], root[wall])
            for i in range(size):
                v[i] -= push * root[wall, i]
            left, last = left - step, wall
