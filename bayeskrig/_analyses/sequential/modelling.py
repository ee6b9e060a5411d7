"""Making a model agree with a domain."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bayeskrig._base.messages import listing
from bayeskrig._design.domain.domain import Domain
from bayeskrig._kernels.stationary import Matern
from bayeskrig._kriging.kriging import Kriging

# Between bounds nearer than this ratio, a logarithm changes little.
_WIDE = 100


def on_domain(model: Kriging, domain: Domain) -> Kriging:
    """With the domain's inputs if it names none, and their logs if it has the default kernel."""
    named = model.kernel._columns(domain.inputs) or domain._free
    labels = set(domain._text) & set(domain._free)
    inputs = model.inputs or [n for n in domain.inputs if n in named or n in labels]
    if model.kernel == Matern() and set(inputs) & set(domain._log):
        model = replace(model, kernel=model.kernel.on(*_terms(domain, list(inputs))))
    return replace(model, inputs=inputs)


def scale_warnings(warps: Sequence[str], domain: Domain) -> list[str]:
    """A warning if the kernel takes as it is an input that spans orders of magnitude."""
    warped = " ".join(term for term in warps if term not in domain.inputs)
    wide = [n for n in domain._log if domain._bounds[n][1] >= _WIDE * domain._bounds[n][0]]
    linear = [name for name in wide if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", warped)]
    if not linear:
        return []
    better = ", ".join(map(repr, _terms(domain, domain._free)))
    return [
        f"The domain has {listing(linear)} on a log scale, but the kernel does not, so it cannot "
        f"tell the small values apart. Fit the kernel Matern().on({better})."
    ]


def _terms(domain: Domain, inputs: list[str]) -> list[str]:
    quoted = {name: name if name.isidentifier() else f"`{name}`" for name in inputs}
    numeric = (name for name in inputs if name not in domain._text)
    return [f"log({quoted[name]})" if name in domain._log else quoted[name] for name in numeric]
