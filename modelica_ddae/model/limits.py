"""The limits on what is read and written. docs/limits.md states them, and a test keeps that page true.

Read them as `limits.NAME` where they are used, so that the fuzzers can lower them.
"""

from __future__ import annotations

from .errors import InputError, Position

MODEL_BYTES = 500_000_000
TABLE_BYTES = 2_000_000_000
EXPRESSION_DEPTH = 5_000  # operators inside one another; a sum of any length is one
BLOCK_DEPTH = 200  # classes, branches, loops or modifiers inside one another
DIMENSIONS = 30  # of an array; NumPy iterates over no more than 32
ELEMENTS = 5_000_000  # of one array or nest of loops, and the scalar variables of a model
EXPANSION_STEPS = 50_000_000  # array elements and loop passes, over a whole model
STATEMENTS = 200_000  # to evaluate one call of a function
CALL_DEPTH = 200
DIFFERENTIATIONS = 200  # of one equation or variable
DERIVATIVE_NODES = 1_000_000  # distinct operations that the higher derivatives of one equation may add
EXPRESSION_CHARACTERS = 20_000_000  # of one expression or string as it is written


def too_large(what: str, limit: int, unit: str, remedy: str, position: Position | str | None = None) -> InputError:
    """`what` begins the sentence: "The array x"."""
    return InputError("too_large", f"{what} is past the limit of {limit:,} {unit}.", position, remedy)


def too_deep(what: str, limit: int, position: Position | str | None = None) -> InputError:
    message = f"{what} nested too deeply: the limit is {limit:,} levels."
    return InputError("too_deep", message, position, "Give inner parts names of their own.")


def too_many_differentiations(what: str, position: Position | str | None = None) -> InputError:
    remedy = "Use fewer states between what is prescribed and what is solved for."
    return too_large(what, DIFFERENTIATIONS, "differentiations", remedy, position)


def too_much_growth(position: Position | str | None = None) -> InputError:
    remedy = "Split the equation, with variables for its inner parts."
    return too_large("The growth of this equation's derivatives", DERIVATIVE_NODES, "operations", remedy, position)


def too_long_text(position: Position | str | None = None) -> InputError:
    remedy = "Split the equation, with variables for its inner parts."
    return too_large("The text of an expression", EXPRESSION_CHARACTERS, "characters", remedy, position)
