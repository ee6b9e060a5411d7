"""The form of the docstrings, and their examples."""

import doctest
import inspect
import io

from numpydoc.docscrape import get_doc_object
from numpydoc.validate import validate

from tools import public

# A summary may start on the line of the quotes, and needs no more text and no "See Also".
_OPTIONAL = {"GL01", "ES01", "SA01", "SS05"}
_PARAMETERS = {"PR01", "PR02", "PR03"}


def faults(thing):
    """List the ways in which a docstring falls short of NumPy's form."""
    waived, missing = set(_OPTIONAL), []
    if not callable(thing):
        waived |= {"EX01", "RT01", *_PARAMETERS}
    elif inspect.isclass(thing):
        missing = _unexplained_fields(thing)
        if not public.is_built_by_users(thing):
            waived |= _PARAMETERS
    elif not inspect.isroutine(thing):
        # A test function is an object that is called, so numpydoc cannot read its source.
        return [] if ">>>" in (thing.__doc__ or "") else ["EX01: No examples section found"]
    errors = validate(get_doc_object(thing, doc=inspect.getdoc(thing) or ""))["errors"]
    return missing + [f"{code}: {message}" for code, message in errors if code not in waived]


def _unexplained_fields(cls):
    explained = set()
    for base in cls, *public.parents(cls):
        sections = get_doc_object(base, config={"show_class_members": False})
        for entry in [*sections["Parameters"], *sections["Attributes"]]:
            explained.update(name.strip() for name in entry.name.split(","))
    return [
        f"The field {name} is in neither Parameters nor Attributes."
        for name in public.members(cls)
        if not (name in explained or public.is_method(cls, name) or public.is_property(cls, name))
    ]


class _Checker(doctest.OutputChecker):
    """As in SciPy, a line that ends in `# may vary` is run, but what it prints is not compared.

    That is for Monte Carlo figures, whose last digits differ between processors.
    """

    def check_output(self, want, got, optionflags):
        if optionflags & _MAY_VARY:
            return bool(got.strip())
        return super().check_output(want, got, optionflags)


_MAY_VARY = doctest.register_optionflag("MAY_VARY")


def run_example(name, thing):
    """Run a docstring's example, and return doctest's account of any line that failed."""
    namespace = {"__name__": "example"}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), namespace, name, None, 0)
    for line in test.examples:
        if "# may vary" in line.source:
            line.options[_MAY_VARY] = True
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    account = io.StringIO()
    doctest.DocTestRunner(_Checker(), verbose=False, optionflags=flags).run(test, out=account.write)
    return account.getvalue()
