"""What a fit's runs say of the field."""

from bayeskrig._base.arrays import Array
from bayeskrig._emulator.fit import Fit, emulator_of


def run_values(fit: Fit) -> Array:
    """The field at each run: its result if that is exact, and otherwise the smoothed one."""
    emulator = emulator_of(fit)
    data = emulator.data
    is_noisy = not emulator.interpolates or data.has_known_noise or data.is_censored
    if is_noisy or emulator.family._link:
        return emulator.processes().mean_surface()(data.frame)
    return data.y
