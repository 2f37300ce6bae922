"""Enforces the source's jaxtyping shapes, and leaves other arguments to its own checks."""

import beartype
import jaxtyping


def check(function):
    hints = getattr(function, "__annotations__", {})
    for name, hint in list(hints.items()):
        if not (isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray)):
            del hints[name]
    return beartype.beartype(function)
