"""Simulators that return a curve or a field: from (run, input) in the unit cube to (run, step)."""

import numpy as np
from scipy.integrate import solve_ivp


def _between(u, low, high):
    return (np.asarray(low) + u * (np.subtract(high, low))).T[..., None]


def oscillator(u, steps):
    """The response of a damped spring to a step in its load."""
    load, frequency, damping = _between(u, [0.5, 4, 0.1], [1.5, 8, 0.4])
    t, root = np.linspace(0, 2, steps + 1)[1:], np.sqrt(1 - damping**2)
    swing = np.cos(frequency * root * t) + damping / root * np.sin(frequency * root * t)
    return load * (1 - np.exp(-damping * frequency * t) * swing)


def spill(u, steps):
    """A pollutant downstream of two spills in a channel (Bliznyuk et al., 2008)."""
    mass, diffusion, place, time = _between(u, [7, 0.02, 0.01, 30.01], [13, 0.12, 3, 30.295])
    t = np.linspace(0.3, 60, steps)

    def cloud(distance, age):
        age = np.maximum(age, 1e-9)
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return cloud(3.2, t) + cloud(3.2 - place, t - time)


def epidemic(u, steps):
    """The infected share in an SIR epidemic, whose peak moves."""
    contact, recovery, seed = _between(u, [0.3, 0.08, 0.002], [0.6, 0.16, 0.02])[..., 0]

    def slopes(_, state):
        susceptible, infected = state.reshape(2, -1)
        new = contact * susceptible * infected
        return np.r_[-new, new - recovery * infected]

    times = np.linspace(0, 60, steps + 1)[1:]
    found = solve_ivp(slopes, (0, 60), np.r_[1 - seed, seed], t_eval=times, rtol=1e-9, atol=1e-12)
    return found.y[len(u) :]


def cooling(u, steps):
    """A heated body that then cools towards its surroundings."""
    power, loss, ambient, capacity = _between(u, [50, 1, 10, 5], [150, 3, 30, 15])
    t = np.linspace(0, 24, steps + 1)[1:]
    heated = power / loss * (1 - np.exp(-loss * np.minimum(t, 8) / capacity))
    return ambient + heated * np.exp(-loss * np.maximum(t - 8, 0) / capacity)


def pulse(u, steps):
    """A narrow pulse that arrives at different times, which is hard for any linear basis."""
    height, arrival, width = _between(u, [1, 0.35, 0.06], [2, 0.65, 0.12])
    return height * np.exp(-np.square((np.linspace(0, 1, steps) - arrival) / width) / 2)


def plume(u, steps):
    """A plume over a square of about so many cells, a row after another."""
    rate, direction, spread = _between(u, [1, -0.3, 0.15], [3, 0.3, 0.35])
    side = round(steps**0.5)
    east, north = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0.2, 1.2, side)] * 2))
    width = spread * east + 0.05
    return rate / width * np.exp(-np.square((north - 0.7 - direction * east) / width) / 2)


# Each with its number of inputs.
CURVES = {
    "oscillator": (oscillator, 3),
    "spill": (spill, 4),
    "epidemic": (epidemic, 3),
    "cooling": (cooling, 4),
    "pulse": (pulse, 3),
    "plume": (plume, 3),
}
