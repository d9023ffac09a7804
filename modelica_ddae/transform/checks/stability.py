"""Notes on a part that is computed ahead, or a difference part, that is unstable.

Only blocks whose linearization is at hand are looked at: those with constant partial derivatives, and those whose
equations are at rest at the start values. The work is cut to a share of that of checking the Jacobian.

Loops with a discrete variable or a delay that varies are left out, and so are those of over 400 equations or 80 states.
In a large model the search stops after a twentieth of the equations.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import filterfalse, islice

import numpy as np

from ...messages.errors import Diagnostic
from ...messages.phrases import in_words, root_words
from ...spectral.matrix import CharacteristicMatrix, DiagonalBlock, Floats, IrregularError, Mask
from ...structure import Role
from ...structure.graphs import Integers, strong_components
from ..analysis.jacobian import Jacobian
from ..analysis.jacobian_values import partials_at
from ..analysis.operating_point import holds, point_at
from ..dae.messages import position_of, rows_text
from ..dae.system import System

_LARGEST_BLOCK = 400  # rows
_MOST_STATES = 80
_ROWS = 400, 0.05  # that are evaluated: so many, or this share of all
_BLOCKS = 12, 1 / 4000  # the same for the distinct blocks whose roots are found
_SHOWN = 3  # notes of a kind


def check_stability(jacobian: Jacobian) -> list[Diagnostic]:
    system, occurrences, offsets = jacobian.system, jacobian.system.occurrences, jacobian.offsets
    is_leading = jacobian.is_highest & (occurrences.role != Role.PASSIVE)
    is_neutral, is_shifted = is_leading & ~offsets.newest, offsets.shift[occurrences.equation] > 0
    with np.errstate(all="ignore"):
        differences = _blocks(jacobian, is_leading, is_neutral, keeps_orders=False)
        chains = dict(islice(_unstable_chains(system, differences), _SHOWN))
        is_moving = is_shifted & ((occurrences.order > 0) | ~offsets.newest)
        ahead = _blocks(jacobian, np.ones_like(is_leading), is_moving, keeps_orders=True)
        others = (block for block in ahead if chains.keys().isdisjoint(block.rows.tolist()))
        return [*chains.values(), *islice(_unstable_roots(system, others), _SHOWN)]


def _blocks(jacobian: Jacobian, counts: Mask, is_wanted: Mask, keeps_orders: bool) -> Iterator[DiagonalBlock]:
    """Of the occurrences that count, the distinct irreducible blocks that have a wanted one."""
    system, occurrences = jacobian.system, jacobian.system.occurrences
    if not is_wanted.any():
        return
    rows, needed = occurrences.equation, jacobian.rows_of(occurrences.variable)
    block_of = strong_components(occurrences.equations, rows[counts], needed[counts])
    is_inside, sizes = counts & (block_of[rows] == block_of[needed]), np.bincount(block_of)
    is_barred = (occurrences.role == Role.VARYING) | ~system.is_continuous[rows]
    numbers = np.setdiff1d(block_of[rows[is_inside & is_wanted]], block_of[rows[is_inside & is_barred]])
    numbers = numbers[sizes[numbers] <= _LARGEST_BLOCK]
    numbers = numbers[np.cumsum(sizes[numbers]) <= max(_ROWS[0], _ROWS[1] * occurrences.equations)]
    places = np.flatnonzero(is_inside & (occurrences.role == Role.SOLVABLE) & np.isin(block_of[rows], numbers))
    if not places.size:
        return
    values, others = (_partials(system, places, seed) for seed in ("", "first"))
    seen: set[bytes] = set()
    order = np.argsort(block_of[rows[places]], kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(block_of[rows[places[order]]])) + 1):
        part, key = places[own], values[own].tobytes() + occurrences.lag[places[own]].tobytes()
        if key in seen or len(seen) >= max(_BLOCKS[0], _BLOCKS[1] * occurrences.equations):
            continue
        seen.add(key)
        is_constant = np.allclose(values[own], others[own], rtol=1e-9, atol=0)
        if np.isfinite(values[own]).all() and (is_constant or _is_at_rest(system, np.unique(rows[part]))):
            labels = {node.args[:1]: k for k, node in enumerate(map(system.nodes.__getitem__, part.tolist()))}
            block = CharacteristicMatrix(
                occurrences.equations, rows[part], occurrences.variable[part], occurrences.order[part] * keeps_orders,
                occurrences.lag[part], values[own], np.array([labels[system.nodes[k].args[:1]] for k in part.tolist()]),
            ).as_block()  # fmt: skip
            yield block._replace(matrix=block.matrix.taken(block.matrix.values != 0))


def _partials(system: System, places: Integers, seed: str) -> Floats:
    """The partial derivative by each of these occurrences, at or near the start values. One in doubt is NaN."""
    occurrences = system.occurrences
    count = occurrences.variable.size
    entries, in_doubt = partials_at(system, places, point_at(system.scope, system.start_time, seed), np.arange(count))
    values = np.zeros(count)
    values[entries.columns] = entries.values
    return np.where(np.isin(occurrences.equation[places], in_doubt), math.nan, values[places])


def _is_at_rest(system: System, rows: Integers) -> bool:
    point = point_at(system.scope, system.start_time)
    return all(holds(*system.instance(row).sides(), point=point) for row in rows.tolist()) and not point.doubts


def _unstable_chains(system: System, blocks: Iterator[DiagonalBlock]) -> Iterator[tuple[int, Diagnostic]]:
    """Yields the first row of each, with its note."""
    for block in blocks:
        from ...spectral.search import BlockRoots

        with suppress(IrregularError):
            search = BlockRoots(block.matrix)
            if search.strong_chain is None or (strong := search.strong_chain[0]) <= 0:
                continue
            names, abscissa = _names(system, block.columns[search.strong_chain[1]]), search.chains.abscissa
            if abscissa > 0:
                outcome = f"is unstable: it has roots at the real part {abscissa:.6g}, {_growth(abscissa)}"
            else:
                outcome = f"is not strongly stable: the least change of its delays can move roots to {strong:.6g}"
            message = f"The difference equation for {names} {outcome}"
            yield int(block.rows[0]), _stability_note(system, "unstable_chain", message, block)


def _unstable_roots(system: System, blocks: Iterator[DiagonalBlock]) -> Iterator[Diagnostic]:
    for block in filterfalse(_is_stable_lag, blocks):
        from ...spectral.search import BlockRoots

        with suppress(IrregularError):
            search = BlockRoots(block.matrix)
            if search.form.freedom > _MOST_STATES or (root := search.unstable_root()) is None:
                continue
            shares = search.participation(root)
            names = _names(system, block.columns[shares >= shares.max() / 3])
            words = f"it has the root {root_words(root.value)} in {names}, {_growth(root.value.real)}"
            yield _stability_note(
                system, "unstable_inverse", f"The part that is computed ahead is unstable: {words}", block
            )


def _is_stable_lag(block: DiagonalBlock) -> bool:
    """The commonest block is one equation of at most second order with no delay, whose terms have one sign."""
    size, _, _, orders, lags, values, _ = block.matrix
    return size == 1 and bool((orders <= 2).all() and (lags == lags[:1]).all() and (values * values[:1] > 0).all())


def _names(system: System, columns: Integers) -> str:
    return in_words(system.columns[column].name for column in columns.tolist())


def _growth(rate: float) -> str:
    return f"so an error doubles every {math.log(2) / rate:.3g} s"


def _stability_note(system: System, code: str, message: str, block: DiagonalBlock) -> Diagnostic:
    rows = block.rows.tolist()
    position = position_of(system, rows)
    return Diagnostic(code, "note", f"{message}:{rows_text(system, rows, 6)}", str(position) if position else None)
