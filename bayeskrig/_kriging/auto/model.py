"""The description that leaves the model to the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Literal, Self

import numpy as np

from bayeskrig._base.messages import check_names, listing
from bayeskrig._base.progress import Progress
from bayeskrig._base.threads import serial_blas
from bayeskrig._fit.composite_fit import Origin
from bayeskrig._fit.curves.model import CurveModel, check_settings
from bayeskrig._fit.model_average import ModelAverage
from bayeskrig._inference.sampling import Options
from bayeskrig._io import frames
from bayeskrig._io.frames import TableLike, geometry
from bayeskrig._kernels.functional import Functional
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.auto.candidate import Candidate, Feature
from bayeskrig._kriging.auto.layout import Layout
from bayeskrig._kriging.auto.levels import averaged_levels
from bayeskrig._kriging.auto.members import averaged
from bayeskrig._kriging.auto.search import search, unknowns_allowed
from bayeskrig._kriging.auto.subsample import subsample
from bayeskrig._kriging.auto.trial import Trial
from bayeskrig._kriging.auto.values import MOST_LATENT_ROWS, with_family, with_floor
from bayeskrig._kriging.composite_model import CompositeModel
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._model.map_inputs import inputs_beside
from bayeskrig._model.preparation import prepare
from bayeskrig._model.trend import TrendSetting, written_terms
from bayeskrig._observations import channels
from bayeskrig._observations.channels import Remarks
from bayeskrig._observations.data import Data
from bayeskrig._observations.families import Family
from bayeskrig._observations.places import axes_among
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors.prior import Vector, show

_OPEN = "family", "transform", "trend", "nugget"


@dataclass(frozen=True, repr=False, kw_only=True)
class Auto(CompositeModel):
    """Bayesian kriging that lets the data choose the model.

    Its `fit` tries transforms, trends, stretched inputs, additive structure, parameters that vary,
    jumps and other distributions of the noise. It samples the few models that are worth it, and
    averages over them as `Ensemble` does. The result is a `ModelAverage`. Whatever you give here
    is fixed, and the rest is left to the data.

    Parameters
    ----------
    inputs : list of str, optional
        The columns that the kernel uses, as in `Kriging`. Any `coordinates` are added to them.
    trend : str or list of str, optional
        The trend, as in `Kriging`.
    nugget : float, Prior or Varying, optional
        The variance of the noise, as in `Kriging`. Give 0 for a simulator that repeats itself
        exactly.
    transform : str, BoxCox or Logit, optional
        The transform of the response, as in `Kriging`. "none" rules out a transform.
    family : str or family, optional
        The distribution of an observation, as in `Kriging`. An exposure or a number of trials is
        never guessed, so give it with the family.
    coordinates : list of str, optional
        The two axes of a map, east and then north, and any columns of depth or time. The fit then
        does not depend on how the axes are turned. Columns called "lon" and "lat" are in degrees.
        By default the axes are those of a geometry, or columns with well-known names. An empty
        list says that there is no map.
    log : list of str, optional
        Inputs that span orders of magnitude. The kernel and the trend then use their logarithms.
    outputs : Functional, MultiFidelity or "independent", optional
        How several responses are tied together. ``Functional()`` says that they are a curve or a
        field. ``MultiFidelity()`` says that they are levels of one simulator, with the cheapest
        first. By default, five or more responses that plainly move together count as a curve.

    See Also
    --------
    Kriging : One model that you state yourself.
    Ensemble : An average over models that you state yourself.

    Notes
    -----
    With `coordinates` or a geometry, and no `inputs`, the inputs are the coordinates and any
    column of depth or time. The columns that `sample_rasters` added are inputs too. If there are
    none of those, the table's other columns of numbers are inputs, provided that there are at most
    two.

    Examples
    --------
    >>> import bayeskrig as bk
    >>> fit = bk.Auto(coordinates=["x", "y"]).fit(bk.datasets.meuse()[::2], "zinc", rng=0)
    >>> fit.inputs
    ('x', 'y')
    >>> print(fit.finding)  # may vary
    The data call for a shifted logarithm. The map has the axes 'x' and 'y'.
    """

    inputs: Sequence[str] | None = None
    trend: TrendSetting | None = None
    nugget: Vector = None
    transform: str | Transform | None = None
    family: str | Family | None = None
    coordinates: Sequence[str] | None = None
    log: Sequence[str] | None = None
    outputs: Kernel | Literal["independent"] | None = None

    def __post_init__(self) -> None:
        is_kernel = isinstance(self.outputs, Functional | MultiFidelity)
        if not (is_kernel or self.outputs in (None, "independent")):
            raise ValueError(
                'outputs must be Functional(), MultiFidelity() or "independent"; got '
                f"{self.outputs!r}."
            )
        if (levels := self._levels) and (levels.kernel != Matern() or levels.discrepancy):
            raise ValueError("Auto chooses the kernels, so give outputs=MultiFidelity() none.")
        if self.log is not None:
            vars(self)["log"] = check_names("log", self.log, least=0)
        if self.coordinates is not None:
            names = check_names("coordinates", self.coordinates, least=0)
            vars(self)["coordinates"] = names
            if len(names) == 1:
                raise ValueError(
                    f"coordinates needs the two axes of a map; got {listing(names)}. Along a "
                    "line, leave it out."
                )
        # The plain model checks the settings, and makes them immutable.
        plain = self._plain(self.inputs)
        for name in "inputs", "trend", "nugget", "family":
            if getattr(self, name) is not None:
                vars(self)[name] = getattr(plain, name)

    def __repr__(self) -> str:
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        return f"Auto({', '.join(f'{k}={show(v)}' for k, v in given.items() if v is not None)})"

    @property
    def _axes(self) -> tuple[str, ...]:
        return axes_among(self.coordinates or ())

    @property
    def _levels(self) -> MultiFidelity | None:
        return self.outputs if isinstance(self.outputs, MultiFidelity) else None

    @property
    def _curve_model(self) -> CurveModel | None:
        plain = self._plain(self.inputs)
        if isinstance(self.outputs, Functional):
            check_settings(plain)
            kernel = self.outputs
        elif self.outputs is None:
            kernel = Functional()
        else:
            return None
        if kernel.kernel != Functional().kernel:
            raise ValueError("Auto chooses the kernel, so give outputs=Functional() without one.")
        return CurveModel(
            given=self,
            anchor=replace(self, outputs=None, transform="none", family="gaussian"),
            plain=plain,
            direct=replace(self, outputs=None, transform=None),
            components=kernel.components,
            transform=None if self.transform is None else plain._transform,
            is_optional=self.outputs is None,
        )

    def _plain(self, inputs: Sequence[str] | None) -> Kriging:
        if inputs is not None:
            named = *(self.coordinates or ()), *check_names("inputs", inputs)
            inputs = list(dict.fromkeys(named))
        return Kriging(
            inputs=inputs,
            trend="constant" if self.trend is None else self.trend,
            nugget=self.nugget,
            transform=None if self.transform == "none" else self.transform,  # type: ignore[arg-type]
            family=self.family or "gaussian",
        )

    def _reading(self, X: TableLike, *taken: object) -> Kriging:
        """A model with the columns that this one uses. `taken` are the arguments that name some."""
        if self.inputs or self.coordinates == ():
            return self._plain(self.inputs)
        table = frames.as_frame(frames.to_pandas(X, self.coordinates or ()))
        placed = geometry.georeference_of(table)
        if not (coordinates := self.coordinates or (placed.axes if placed else ())):
            return self._plain(None)
        terms = written_terms(self.trend or (), list(table.columns))
        used = channels.columns_in(table, self._plain(None)._family._size, *taken)
        used |= {name for term in terms for name in term.columns}
        return self._plain(inputs_beside(coordinates, table, used))

    def _prepared(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        if self._levels:
            raise ValueError(
                "Levels of fidelity cannot be a part of another model. Fit them alone."
            )
        return self._data_to_fit(X, y, remarks, drop)

    def _data_to_fit(self, X: TableLike, y: object, remarks: Remarks, drop: bool) -> list[Data]:
        name = y if isinstance(y, str) else getattr(y, "name", None)
        outputs = channels.outputs_of(y) or {str(name): y}
        X = geometry.deliberate(frames.to_pandas(X, self.inputs or self.coordinates or ()))
        reading = self._reading(X, outputs, *vars(remarks).values())
        if not self._levels:
            return reading._prepared(X, y, remarks, drop)
        (data,) = prepare(replace(reading, kernel=self._levels), X, y, remarks, drop)
        return [data.focused(data.outputs[-1])]

    def _narrowed(self, data: Data) -> Data:
        table = (
            geometry.georeferenced(data.frame, data.georeference)
            if data.georeference
            else data.frame
        )
        return self._reading(table)._narrowed(data)

    def _fitted(self, data: Data, options: Options, seed: int, progress: Progress) -> ModelAverage:
        if not self._levels:
            trials = self._trials(data, None, seed=seed, progress=progress)
            return averaged(trials, Origin(self, data, options, seed), progress)
        origin = Origin(self, data.focused(data.outputs[-1]), options, seed)
        plain = self._candidate(data.focused(data.outputs[0]))
        trials_of = partial(self._within_a_level(plain)._trials, seed=seed, progress=progress)
        finest = averaged_levels(plain, self._levels, trials_of, origin, progress)
        return finest._seen_from(data.response)

    def _within_a_level(self, plain: Candidate) -> Self:
        """What looks for the form of one level. The nugget may have been given for each."""
        nugget = 0 if plain.plain._noise.interpolates else None
        return replace(self, nugget=nugget, family="gaussian", coordinates=plain.layout.axes)

    def _candidate(self, data: Data) -> Candidate:
        plain = replace(self._plain(None), inputs=data.inputs)._of_all(data.outputs)
        has_noise = not plain._noise.interpolates
        layout = Layout.of(data, self.coordinates, has_noise=has_noise, logs=self.log or ())
        return Candidate(plain, layout)

    def _trials(
        self,
        data: Data,
        is_allowed: Callable[[Feature], bool] | None,
        *,
        seed: int,
        progress: Progress,
    ) -> list[Trial]:
        open_aspects = [name for name in _OPEN if getattr(self, name) is None]
        if len(data) > MOST_LATENT_ROWS and "family" in open_aspects:
            open_aspects.remove("family")
        candidate, rng = self._candidate(data), np.random.default_rng([seed, 5])
        if self.transform is None and not self._levels:
            candidate = with_floor(candidate, data)
        with serial_blas():
            first = Trial.first(candidate, subsample(data.sorted(), candidate.layout, rng), rng)
            if self.family is None and self.transform is None:
                first = with_family(first, data, rng)
            return search(first, open_aspects, unknowns_allowed(first, data), progress, is_allowed)
