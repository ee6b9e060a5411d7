"""Which of the trend and the variance integrate out, and whether the data can tell them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeskrig._base.messages import listing, plural
from bayeskrig._model import conjugate
from bayeskrig._model.centring import Centring, LeastSquares
from bayeskrig._model.latent_rows import has_latent_values
from bayeskrig._model.methods import Method
from bayeskrig._model.space import Space
from bayeskrig._model.specification import Specification
from bayeskrig._observations.noise import Noise
from bayeskrig._observations.structures import Structure
from bayeskrig._priors import kinds
from bayeskrig._priors.prior import Prior
from bayeskrig._priors.slots import Axis, Slot, has_numbers
from bayeskrig._solvers.functionals import Points


@dataclass(frozen=True, eq=False)
class TrendPrior:
    """The coefficients are integrated out under a flat prior, which `flat_terms` then counts, or
    under a `normal` one. Otherwise they are in θ, and have `slots`.
    """

    flat_terms: int
    normal: conjugate.NormalPrior | None
    slots: dict[str, Slot]

    @classmethod
    def of(
        cls,
        model: Specification,
        method: Method,
        space: Space,
        sites: Points,
        centring: Centring,
        *,
        is_latent: bool,
    ) -> Self:
        setting, terms = model.coefficients, space.terms
        if space.kernel.drift:
            _check_intrinsic(model, method, terms)
        if not (method.is_posterior or "coefficients" in method.bounded or has_numbers(setting)):
            setting = None  # Least squares estimates them, whatever their prior.
        if conjugate.is_flat(setting):
            if terms:
                _check_determined(space, sites)
            # Latent values leave the likeliest coefficients no closed form.
            if method.restricted or not (is_latent and terms):
                return cls(len(terms), None, {})
            setting = None
        if normal := conjugate.normal_prior(setting, centring):
            return cls(0, normal, {})
        if isinstance(setting, float) and setting and len(terms) > 1:
            raise ValueError(f"coefficients needs a list, for the terms {listing(terms, 20)}.")
        return cls(
            0, None, {"coefficients": Slot(kinds.COEFFICIENTS, setting, Axis("term", terms))}
        )

    @property
    def is_searched(self) -> bool:
        """Whether the coefficients are in θ with no prior to hold them."""
        return any(slot.setting is None for slot in self.slots.values())

    @property
    def scales_with_variance(self) -> bool:
        return self.normal is None or self.normal.times_variance


def noise_for(model: Specification, method: Method) -> Noise:
    is_prior_kept = method.penalised or "nugget" in method.bounded
    return model._noise if is_prior_kept else model._noise.without_prior()


def variance_slots(
    model: Specification,
    method: Method,
    structure: Structure,
    noise: Noise,
    least_squares: LeastSquares,
    *,
    factors_out: bool,
) -> tuple[conjugate.VariancePrior | None, dict[str, Slot]]:
    """The prior that σ² is integrated out under, if any, and the variances that are left in θ."""
    setting, spreads = model._variance, least_squares.scales.spreads
    if isinstance(setting, Prior) and not (method.penalised or "variance" in method.bounded):
        setting = None
    has_closed_form = setting is None or (method.is_posterior and not structure.axis)
    prior = conjugate.variance_prior(setting) if factors_out and has_closed_form else None
    nugget = noise.slots(structure.axis, spreads)
    if prior:
        return prior, nugget | structure.ratio_slots(spreads)
    kind = model._family._variance_kind
    return None, {"variance": Slot(kind, setting, structure.axis, spreads)} | nugget


def least_sum_of_squares(
    model: Specification,
    method: Method,
    space: Space,
    trend: TrendPrior,
    least_squares: LeastSquares,
) -> float:
    """Refuse data that cannot tell the variance. Returns 0, unless the trend fits them exactly."""
    parts, residuals = space.structure.data.parts, least_squares.residuals
    if (method.penalised and model._variance is not None) or has_numbers(model._variance):
        return 0.0
    if residuals.size <= max(trend.flat_terms, 1):
        raise ValueError(
            f"{plural(residuals.size, 'row')} cannot tell the variance beside a trend of "
            f"{plural(len(space.terms), 'coefficient')}. Add rows, simplify the trend, or give "
            "variance a value."
        )
    if model._family._is_discrete:
        return 0.0  # Equal counts are possible, and say that the field is flat.
    if not any(part.y.any() for part in parts if part.along):
        for part in parts:
            if part.outputs and len(part) == 1:
                raise ValueError(f"{part.response!r} has only one row, and needs two or more.")
            if not part.along and np.ptp(part.y) <= 4 * np.spacing(np.abs(part.y).max()):
                raise ValueError(
                    f"{part.response!r} is constant (always {part.y[0]:g}), so there is no "
                    "variation to model, and Sobol indices would be undefined."
                )
    if has_latent_values(model, space.structure.data):
        return 0.0
    scales = least_squares.scales
    floor = 1e-20 * residuals.size * scales.variance
    is_exact = trend.flat_terms and residuals @ residuals <= floor * scales.magnitude
    return 1e4 * floor if is_exact else 0.0


def _check_determined(space: Space, sites: Points) -> None:
    outputs = space.structure.output_rows
    if len(outputs) == 1:
        space.trend.check_determined(sites.basis)
        return
    blocks = np.split(sites.basis, len(outputs))
    for (name, rows), basis in zip(outputs.items(), blocks, strict=True):
        space.trend.check_determined(basis[:, rows], f"the sites of {name!r}")


def _check_intrinsic(model: Specification, method: Method, terms: list[str]) -> None:
    why = f"{model.kernel!r} is intrinsic: it describes only differences between values"
    if not terms or not conjugate.is_flat(model.coefficients):
        raise ValueError(f"{why}, so it needs a trend whose coefficients are left unknown.")
    if not method.restricted:
        raise ValueError(f'{why}, so it has no plain likelihood. Use method="reml" or "map".')
