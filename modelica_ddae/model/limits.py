"""The limits on what is read and written. docs/limits.md states them, and a test keeps that page true.

Read them as `limits.NAME` where they are used, so that the fuzzers can lower them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..messages.errors import InputError, Position

MODEL_BYTES = 500_000_000
TABLE_BYTES = 2_000_000_000
EXPRESSION_DEPTH = 5_000  # operators inside one another; a sum of any length is one
BLOCK_DEPTH = 200  # classes, branches, loops or modifiers inside one another
XML_DEPTH = 2_000  # libxml2 stops at 2,048
DIMENSIONS = 30  # of an array; NumPy iterates over no more than 32
ELEMENTS = 5_000_000  # of one array or nest of loops, and the scalar variables of a model
EXPANSION_STEPS = 20_000_000  # array elements and loop passes, over a whole model
STATEMENTS = 200_000  # to evaluate one call of a function
CALL_DEPTH = 200
DIFFERENTIATIONS = 200  # of one equation or variable
DERIVATIVE_NODES = 300_000  # distinct operations and operands in the higher derivatives of one equation
EXPRESSION_CHARACTERS = 20_000_000  # of one expression or string as it is written

_SMALLER = "Check the sizes and ranges, or reduce the model in parts."
_SPLIT = "Split the equation, with variables for its inner parts."


def too_large(what: str, limit: int, unit: str, remedy: str, position: Position | str | None = None) -> InputError:
    """The error for something past a limit. `what` begins its sentence: "The array x"."""
    return InputError("too_large", f"{what} is past the limit of {limit:,} {unit}.", position, remedy)


def too_deep(what: str, limit: int, position: Position | str | None = None, remedy: str | None = None) -> InputError:
    message = f"{what} nested too deeply: the limit is {limit:,} levels."
    return InputError("too_deep", message, position, remedy or "Give inner parts names of their own.")


def check_shape(shape: Sequence[int], what: str = "An array") -> None:
    """Refuse an array that is too large. An empty dimension counts as one element, as it is walked too."""
    if len(shape) > DIMENSIONS:
        raise too_large(what, DIMENSIONS, "dimensions", "Give it fewer.")
    if (count := math.prod([max(size, 1) for size in shape])) > ELEMENTS:
        raise too_many_elements(what, count)


def too_many_elements(what: str, count: int, position: Position | None = None) -> InputError:
    shown = f"{count:,}" if count < 10**30 else "countless"
    return too_large(f"{what}, with {shown} elements,", ELEMENTS, "elements", _SMALLER, position)


class Work:
    """What the expansion of one model has used up."""

    def __init__(self) -> None:
        self.steps = 0
        self.gave_up = False  # on a function, at the limit of its statements or calls

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > EXPANSION_STEPS:
            raise too_much_work()


def too_much_work() -> InputError:
    return too_large("The expansion of arrays, loops and calls", EXPANSION_STEPS, "steps", _SMALLER)


def too_long_evaluation(what: str) -> InputError:
    unit = f"statements or {CALL_DEPTH} calls inside one another"
    return too_large(f"The evaluation of {what}", STATEMENTS, unit, "See that the function ends, or give the value.")


def too_many_differentiations(what: str, position: Position | str | None = None) -> InputError:
    remedy = "Use fewer states between what is prescribed and what is solved for."
    return too_large(what, DIFFERENTIATIONS, "differentiations", remedy, position)


def too_much_growth(position: Position | str | None = None) -> InputError:
    what = "The growth of this equation's derivatives"
    return too_large(what, DERIVATIVE_NODES, "operations and operands", _SPLIT, position)


def too_long_text(position: Position | str | None = None) -> InputError:
    return too_large("The text of an expression", EXPRESSION_CHARACTERS, "characters", _SPLIT, position)
