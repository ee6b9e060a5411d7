"""From the flags of `bayeskrig fit` to a model."""

import re
from collections.abc import Collection
from dataclasses import MISSING, fields

from bayeskrig._base.messages import check_option
from bayeskrig._cli import expressions, files, observing
from bayeskrig._cli.options import ModelOptions
from bayeskrig._io.tables import Table
from bayeskrig._kernels.functional import Functional
from bayeskrig._kernels.kernel import Kernel
from bayeskrig._kernels.multi_fidelity import MultiFidelity
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.auto.model import Auto
from bayeskrig._kriging.composite_model import AnyModel
from bayeskrig._kriging.ensemble import Ensemble
from bayeskrig._kriging.kriging import Kriging
from bayeskrig._kriging.regimes import Regimes
from bayeskrig._model.trend import DEGREES, TrendSetting
from bayeskrig._observations.families import family_classes
from bayeskrig._observations.transforms import Transform
from bayeskrig._priors.prior import Choice, Prior, Vector
from bayeskrig._priors.varying import Varying

_KERNEL_FLAGS = "nu", "power", "range", "isotropic", "product", "azimuth"
# These describe the data, and so go with any model.
_DATA_FLAGS = "study", "left_censored", "right_censored", "noise_variance", "gradients"
_AUTO_FLAGS = "auto", "exposure", "trials", *(field.name for field in fields(Auto))
_OUTPUTS = {"functional": Functional, "fidelities": MultiFidelity}
_MODEL_EXAMPLES = (
    "\"Ensemble({'plain': Kriging(), 'log': Kriging(transform='log')})\", or \"Regimes()\""
)
_VARYING_EXAMPLE = "\"Varying(['elev'])\""


def described_by(options: ModelOptions, table: Table) -> AnyModel:
    if options.model is not None:
        for flag in _given_beyond(options, ["model", *_DATA_FLAGS]):
            raise ValueError(f"--model describes the whole model, so it does not go with {flag}.")
        return _written(options.model)
    if options.auto:
        for flag in _given_beyond(options, [*_AUTO_FLAGS, *_DATA_FLAGS]):
            raise ValueError(
                f"--auto chooses what {flag} sets, so give only one of them. With --auto you can "
                "fix --inputs, --trend, --nugget, --transform and --family."
            )
        return _auto(options, table)
    if options.coordinates is not None:
        raise ValueError("--coordinates needs --auto. Without it, give --inputs and --isotropic.")
    if options.log is not None:
        raise ValueError(
            "--log needs --auto. Without it, give a kernel such as \"Matern().on('log(k)', 't')\"."
        )
    return _kriging(options, table)


def _given_beyond(options: ModelOptions, allowed: Collection[str]) -> list[str]:
    given = (one.name for one in fields(options) if getattr(options, one.name) is not one.default)
    return [f"--{name.replace('_', '-')}" for name in given if name not in allowed]


def _written(text: str) -> AnyModel:
    kinds: list[type] = [Kriging, Auto, Ensemble, Regimes, *family_classes()]
    # The parts come last, so that Gaussian is the kernel, as it is in the package.
    classes = {kind.__name__: kind for kind in kinds} | expressions.parts()
    model = expressions.parse("model", text, classes, _MODEL_EXAMPLES)
    if not isinstance(model, AnyModel):
        raise ValueError(f"--model must be a model, such as {_MODEL_EXAMPLES}; got {text!r}.")
    return model


def _auto(options: ModelOptions, table: Table) -> Auto:
    family, axes = observing.family(options, table), options.coordinates
    return Auto(
        inputs=files.split(options.inputs, table) if options.inputs else None,
        trend=_trend(options, table),
        nugget=_parameter("nugget", options.nugget),
        transform=_transform(options),
        family=None if options.family is None else family,
        coordinates=None if axes is None else files.split(axes, table),
        log=None if options.log is None else files.split(options.log, table),
        outputs=_tied(options, Matern()) or ("independent" if options.outputs else None),
    )


def _kriging(options: ModelOptions, table: Table) -> Kriging:
    family = observing.family(options, table)
    solving = {name: getattr(options, name) for name in ("solver", "neighbours")}
    kernel = _kernel(options)
    return Kriging(
        _tied(options, kernel) or kernel,
        inputs=files.split(options.inputs, table) if options.inputs else None,
        trend=_trend(options, table) or "constant",
        variance=_parameter("variance", options.variance),
        nugget=_parameter("nugget", options.nugget),
        nugget_ratio=_parameter("nugget-ratio", options.nugget_ratio),
        transform=_transform(options),  # type: ignore[arg-type]
        family=family,
        **{name: value for name, value in solving.items() if value is not None},
    )


def _tied(options: ModelOptions, kernel: Kernel) -> Kernel | None:
    """The kernel that --outputs asks for, unless they are independent."""
    if options.outputs is None:
        return None
    check_option("kind of --outputs", options.outputs, [*_OUTPUTS, "independent"])
    return _OUTPUTS[options.outputs](kernel) if options.outputs in _OUTPUTS else None


def _trend(options: ModelOptions, table: Table) -> TrendSetting | None:
    terms = files.split(options.trend, table)
    return terms[0] if len(terms) == 1 and terms[0] in DEGREES else terms or None


def _transform(options: ModelOptions) -> str | Transform | None:
    text = options.transform
    return expressions.parse("transform", text) if text and "(" in text else text


def _parameter(flag: str, text: str | None) -> Vector:
    """A number, the word varying, or a `Varying` or a prior as written in Python."""
    if text is None:
        return None
    if text.strip().lower() == "varying":
        return Varying()
    if "(" in text:
        classes = {kind.__name__: kind for kind in (Varying, Prior, Choice)}
        setting = expressions.parse(flag, text, classes, _VARYING_EXAMPLE)
        if isinstance(setting, Varying | Prior | Choice):
            return setting
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"--{flag} takes a number, the word varying, or {_VARYING_EXAMPLE}; got {text!r}."
        ) from None


def _kernel(options: ModelOptions) -> Kernel:
    given = {name: value for name in _KERNEL_FLAGS if (value := getattr(options, name)) is not None}
    text = "matern" if options.kernel is None else options.kernel
    if not options.isotropic:
        del given["isotropic"]
    if "(" in text:
        for name in given:
            raise ValueError(
                f"With a --kernel in brackets, {name} goes inside them, not in a flag."
            )
        if not isinstance(kernel := expressions.parse("kernel", text), Kernel):
            raise ValueError(f"--kernel must be a kernel; got {text!r}.")
        return kernel
    simple = {
        re.sub(r"\B([A-Z])", r"-\1", name).lower(): kind
        for name, kind in expressions.kernels().items()
        if all(field.default is not MISSING for field in fields(kind))
    }
    by_class = {kind.__name__: name for name, kind in simple.items()}
    chosen = by_class.get(text, text.lower())
    check_option("kernel", chosen, simple)
    kind = simple[chosen]
    for name in given.keys() - {field.name for field in fields(kind)}:
        raise ValueError(f"--{name} does not apply to --kernel {text}.")
    if given.get("azimuth", "unknown") != "unknown":
        try:
            given["azimuth"] = float(given["azimuth"])
        except ValueError:
            raise ValueError(
                f"--azimuth takes degrees, or unknown; got {options.azimuth!r}."
            ) from None
    if "nu" in given:
        values = _numbers("nu", given["nu"])
        given["nu"] = Choice(values) if values[1:] else values[0]
    if re.search(r"varying|\(", given.get("range", ""), re.IGNORECASE):
        given["range"] = _parameter("range", options.range)
    elif "range" in given:
        values = _numbers("range", given["range"])
        if values[1:] and options.isotropic:
            raise ValueError(f"--isotropic has one range; got --range {options.range}.")
        given["range"] = values if values[1:] else values[0]
    return kind(**given)


def _numbers(flag: str, text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not values or not all(value > 0 for value in values):
        raise ValueError(f"--{flag} takes positive numbers, such as 1.5 or 0.5,1.5; got {text!r}.")
    return values
