"""A kernel as users write it down: a tree of parts, each with a setting for its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import ClassVar, TypeAlias

from bayeskrig._base.arrays import Array
from bayeskrig._base.messages import listing
from bayeskrig._kernels.algebra import Mapped
from bayeskrig._kernels.covariance import Covariance, Function
from bayeskrig._kernels.kernel_inputs import Inputs
from bayeskrig._priors.prior import Prior, Scalar, show
from bayeskrig._priors.slots import Axis, Kind, Slot
from bayeskrig._priors.varying import Varying

# Each parameter by name, with its entries on the last axis.
Values: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True)
class ParameterNames:
    """Gives a part's parameters their names: `range` in a lone kernel, `k2_range` in a second."""

    number: int | None = None
    prefix: str = ""

    def __call__(self, name: str) -> str:
        return self.prefix + (name if self.number is None else f"k{self.number}_{name}")

    def after(self, kernel: "Kernel") -> "ParameterNames":
        return ParameterNames((self.number or 0) + kernel._count, self.prefix)


@dataclass(frozen=True)
class ParametricCovariance:
    """A kernel set up for some data, which `bind` turns into a covariance at any parameters.

    `drift` lists the monomials that the trend must have, each as its columns. `magnitude` is the
    rough size of k(x, x). `reports` restate draws for people to read, and `axes` are those of what
    they add.
    """

    bind: Callable[[Values], Covariance]
    slots: Mapping[str, Slot]
    seen: frozenset[str]
    drift: tuple[tuple[str, ...], ...] = ()
    magnitude: float = 1.0
    reports: tuple[Callable[[Values], Values], ...] = ()
    axes: Mapping[str, Axis] = field(default_factory=dict)

    def wrapped(self, wrap: Callable[[Covariance], Covariance]) -> "ParametricCovariance":
        return replace(self, bind=lambda values: wrap(self.bind(values)))

    def through(self, function: Function, outer: Inputs) -> "ParametricCovariance":
        """The same, for the points that `function` maps to those that this one takes."""
        return self.wrapped(lambda inner: Mapped(inner, function, outer.spans))


def parameter(kind: Kind, *, prior: Prior | None = None, vector: bool = False) -> Scalar:
    """Declare a field of a kernel as a parameter of this `kind`, which is unknown by default.

    A `prior` takes the place of the kind's default one. A `vector` has an entry for each input.
    """
    return field(default=None, metadata={"slot": Slot(kind, None, default=prior), "vector": vector})


@dataclass(frozen=True, repr=False)
class Kernel(ABC):
    """Kernels add and multiply, and `on` gives one its own columns."""

    # Every kind of kernel that has been defined, which is all that a saved file can ask for.
    _KINDS: ClassVar[dict[str, type["Kernel"]]] = {}

    def __init_subclass__(cls) -> None:
        cls._KINDS[cls._label()] = cls

    def __post_init__(self) -> None:
        for one in fields(self):
            if one.type is Kernel:
                check_kernel(one.name, getattr(self, one.name))
        for name, slot in self._own_slots().items():
            if name in self._varying:
                vector = self._is_vector(name)
                vars(self)[name] = self._varying[name]._checked(name, slot.kind, vector=vector)
            elif slot.setting is not None and getattr(self, name) is not None:
                is_vector = self._is_vector(name)
                vars(self)[name] = slot.kind.check(name, slot.setting, vector=is_vector)

    def on(self, *terms: str) -> "Kernel":
        """Apply this kernel to some columns only, or to functions of them.

        Parameters
        ----------
        *terms : str
            Names of columns, or expressions written as in a trend, such as ``"log(flow)"`` or
            ``"x - y"``. Each term is one input of the kernel, and ranges are in its units.

        Returns
        -------
        kernel
            A new kernel, which can be added to others or multiplied by them. If every part of a
            model's kernel names its columns, the model needs no `inputs`.

        Examples
        --------
        >>> import bayeskrig as bk
        >>> kernel = bk.Matern(1.5).on("x", "y") * bk.Gaussian().on("sqrt(dist)")
        >>> fit = bk.Kriging(kernel, transform="log").plug_in(bk.datasets.meuse(), "zinc")
        >>> print(*fit.inputs)
        x y dist
        """
        from bayeskrig._kernels.maps import Warped

        return Warped(self, terms)

    def __add__(self, other: "Kernel") -> "Kernel":
        from bayeskrig._kernels.composite import Sum

        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel") -> "Kernel":
        from bayeskrig._kernels.composite import Product

        return Product(self, other) if isinstance(other, Kernel) else NotImplemented

    def __repr__(self) -> str:
        given = []
        for one in sorted(fields(self), key=lambda one: one.kw_only is True):
            if (value := getattr(self, one.name)) is not one.default:
                is_positional = one.default is MISSING or isinstance(value, Kernel)
                given.append(show(value) if is_positional else f"{one.name}={show(value)}")
        return f"{type(self).__name__}({', '.join(given)})"

    @classmethod
    def _label(cls) -> str:
        is_ours = cls.__module__.partition(".")[0] == "bayeskrig"
        return cls.__name__ if is_ours else f"custom {cls.__name__}"

    @property
    def _parts(self) -> list["Kernel"]:
        values = (getattr(self, one.name) for one in fields(self))
        return [value for value in values if isinstance(value, Kernel)]

    @property
    def _varying(self) -> dict[str, Varying]:
        """Those of its own parameters that change over the domain."""
        return {}

    @property
    def _has_unknown_form(self) -> bool:
        """Whether the user has left open if it is a product over the inputs."""
        return False

    @property
    def _unknown_forms(self) -> list[str]:
        """The name of each parameter that says whether some part is a product over the inputs."""
        return ["product"] if self._has_unknown_form else []

    @property
    def _count(self) -> int:
        return sum(part._count for part in self._parts) or 1

    @property
    def _names(self) -> ParameterNames:
        return ParameterNames(1 if self._count > 1 else None)

    def _walk(
        self, names: ParameterNames | None = None
    ) -> Iterator[tuple["Kernel", ParameterNames]]:
        """Every kernel in the tree, with what names its own parameters."""
        own = names = names or self._names
        for part in self._parts:
            yield from part._walk(own := names)
            names = names.after(part)
        yield self, own

    def _has(self, kind: type["Kernel"]) -> bool:
        return any(isinstance(node, kind) for node, _ in self._walk())

    def _all_varying(self) -> dict[str, Varying]:
        """Every parameter in the tree that changes over the domain."""
        return {
            names(name): setting
            for node, names in self._walk()
            for name, setting in node._varying.items()
        }

    def _slots(self) -> dict[str, Slot]:
        """Every parameter in the tree, as far as it is known without data."""
        return {
            names(name): slot
            for node, names in self._walk()
            for name, slot in node._own_slots().items()
        }

    def _own_slots(self) -> dict[str, Slot]:
        return {
            one.name: replace(one.metadata["slot"], setting=getattr(self, one.name))
            for one in fields(self)
            if "slot" in one.metadata
        }

    def _is_vector(self, name: str) -> bool:
        return self.__dataclass_fields__[name].metadata.get("vector", False)

    def _columns(self, available: Collection[str]) -> list[str] | None:
        """The columns that the kernel names, or None if some part takes whatever there is."""
        named = [part._columns(available) for part in self._parts]
        if not named or None in named:
            return None
        return list(dict.fromkeys(name for columns in named for name in columns or ()))

    @abstractmethod
    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance: ...


@dataclass(frozen=True, repr=False)
class Leaf(Kernel):
    """A kernel of all the numeric inputs that it is given, or else of all those of text."""

    _is_of_text: ClassVar[bool] = False

    def _build(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance:
        own = [name for name in inputs.names if (name in inputs.levels) == self._is_of_text]
        if not own:
            raise ValueError(
                f"{type(self).__name__} needs an input that holds "
                f"{'text' if self._is_of_text else 'numbers'}, and has only "
                f"{listing(inputs.names)}."
            )
        if len(own) == len(inputs.sites):
            return self._build_leaf(inputs, names)
        chosen, function = inputs.selected(own, carries=bool(self._varying))
        return self._build_leaf(chosen, names).through(function, inputs)

    def _sized(
        self, inputs: Inputs, names: ParameterNames, spans: Mapping[str, Array]
    ) -> dict[str, Slot]:
        """The parameters, with an entry per input if they are vectors."""
        return {
            names(name): replace(
                slot,
                axis=inputs.axis(names(name)) if self._is_vector(name) else None,
                spans=spans.get(name, slot.spans),
                inputs=len(inputs.names),
            )
            for name, slot in self._own_slots().items()
        }

    @abstractmethod
    def _build_leaf(self, inputs: Inputs, names: ParameterNames) -> ParametricCovariance: ...


def check_kernel(name: str, given: object) -> None:
    if not isinstance(given, Kernel):
        raise TypeError(f"{name} must be a kernel, such as Matern(); got {given!r}.")
