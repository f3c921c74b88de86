"""Short signatures for ``help``, which would spell out each type alias: ArrayLike takes a page."""

import inspect
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args


@cache
def shorten(public: Any) -> None:
    """Hide the annotations in a function's signature, and in the methods of what it returns.

    A class or a module has this done to its public members. The docstrings give the types, and
    ``__annotations__`` stays as it is.
    """
    for function in _functions(public):
        full = inspect.signature(function)
        bare = [one.replace(annotation=one.empty) for one in full.parameters.values()]
        function.__signature__ = inspect.Signature(bare)
        for result in get_args(full.return_annotation) or [full.return_annotation]:
            if getattr(result, "__module__", "").startswith("gause_bayes."):
                shorten(result)


def _functions(public: Any) -> Iterator[Any]:
    """The package's own functions that a user reaches by this name."""
    if inspect.ismodule(public):
        for name in public.__all__:
            yield from _functions(getattr(public, name))
    elif inspect.isclass(public):
        for name, member in inspect.getmembers_static(public):
            if not inspect.isclass(member) and (name == "__init__" or not name.startswith("_")):
                inner = member.fget if isinstance(member, property) else member
                yield from _functions(getattr(inner, "__func__", inner))
    elif inspect.isfunction(public) and (public.__module__ or "").startswith("gause_bayes."):
        yield public
