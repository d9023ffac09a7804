"""At the written model's first instant a delay equals its argument, unless a guard replaces it. So new loops close."""

from __future__ import annotations

import shlex
from typing import NamedTuple

import numpy as np

from ...messages.errors import Diagnostic, RefusalError, warning
from ...messages.phrases import in_words, indented, shortened
from ...model.algebra import is_zero
from ...model.expression import Expr, is_builtin, real, rewriter
from ...model.flat import VENDOR, Equation, find, map_clause
from ...model.printing import show
from ...structure import Role, find_offsets
from ...structure.graphs import blocks_of
from ...symbolic.calculus.evaluate import Point
from ..analysis.elimination import reduce_fully
from ..analysis.jacobian import Jacobian
from ..analysis.jacobian_values import SparseRows
from ..analysis.operating_point import holds, point_at
from ..dae.messages import clause_texts, position_of, row_text
from ..dae.system import System, collect
from ..emit.assemble import Assembled

_SHOWN = 8


class StartHistories(NamedTuple):
    """The histories that make the start unique."""

    histories: dict[str, Expr]
    diagnostics: list[Diagnostic]


def _loops(jacobian: Jacobian) -> list[tuple[list[int], set[int]]]:
    """Returns the blocks that close through the past, each with the columns that it reads there."""
    occurrences = jacobian.system.occurrences
    places = np.flatnonzero(jacobian.is_highest & ~jacobian.offsets.newest & (occurrences.role != Role.PASSIVE))
    past = list(zip(occurrences.equation[places].tolist(), occurrences.variable[places].tolist(), strict=True))
    if not past:
        return []
    reader, needed = jacobian.needs()
    reader = np.append(reader, occurrences.equation[places])
    needed = np.append(needed, jacobian.rows_of(occurrences.variable[places]))
    blocks = blocks_of(occurrences.equations, reader, needed)
    block_of = {row: number for number, block in enumerate(blocks) for row in block}
    closed: dict[int, set[int]] = {}
    for row, column in past:
        is_in_loop = block_of[row] == block_of[jacobian.row_of[column]]
        if is_in_loop and jacobian.system.clause_of_row[row].kind == "continuous":
            closed.setdefault(block_of[row], set()).add(column)
    return [(blocks[number], columns) for number, columns in sorted(closed.items())]


def check_start(jacobian: Jacobian, assembled: Assembled, first_instant: float) -> StartHistories:
    choices = StartHistories({}, [])
    if not _loops(jacobian):
        return choices
    written = collect(assembled.model, first_instant)
    offsets = find_offsets(written.occurrences)
    if offsets.status != "ok":
        message = "The start-up of this model cannot be written."
        raise RefusalError("unsupported", message, jacobian.system.model.position)
    written_jacobian = Jacobian(written, offsets)
    singular = []
    near = point_at(written.scope, first_instant, "first", at_start=True)
    for block, delayed in _loops(written_jacobian):
        doubts = near.doubts
        rows = [row for row in block if written.clause_of_row[row].kind == "continuous"]
        if reduce_fully(_matrix(written_jacobian, rows, near)).rows and near.doubts == doubts:
            singular.append((rows, delayed))
    if singular:
        residuals = [written_jacobian.residual(row) for rows, _ in singular for row in rows]
        wanted = [leaf[:2] for residual in residuals for leaf in written.lowering.leaves(residual)]
        point = written_jacobian.start_solver.solve(wanted)
        for rows, delayed in singular:
            _settle(jacobian.system, written_jacobian, assembled, rows, delayed, point, near, choices)
    return choices


def _matrix(jacobian: Jacobian, rows: list[int], point: Point[int]) -> SparseRows:
    system, unknown = jacobian.system, jacobian.unknown
    inside = {(system.columns[unknown[row]].name, jacobian.order[unknown[row]]): unknown[row] for row in rows}

    def gradient(row: int) -> dict[int, float]:
        count = jacobian.differentiations[row]
        return point.gradient(jacobian.residual(row), lambda node: inside.get((node.name, int(node.value) + count)))

    return {row: gradient(row) for row in rows}


def _settle(
    system: System,
    written_jacobian: Jacobian,
    assembled: Assembled,
    rows: list[int],
    delayed: set[int],
    point: Point[int],
    near: Point[int],
    choices: StartHistories,
) -> None:
    written = written_jacobian.system
    columns = [written_jacobian.unknown[row] for row in rows]
    columns.sort(key=lambda column: (column in delayed, written.columns[column].attribute("start") is not None))
    work = reduce_fully(_matrix(written_jacobian, rows, near), columns)
    free = [written.columns[column].name for column in columns if column not in work.pivots]
    names = list(dict.fromkeys(assembled.user_names.get(name, name) for name in free))
    sources = {find(written.equation(row).annotation, VENDOR, "source") for row in work.sources(work.rows)}
    numbers = {source.value for source in sources if source is not None}
    faulty = [numbered.rows.start for numbered in system.clauses if numbered.source in numbers and numbered.rows]
    solver = written_jacobian.start_solver
    upstream = solver.upstream([(written.columns[column].name, written_jacobian.order[column]) for column in columns])
    read = (name for place in upstream for name, _ in solver.reads[place])
    reads_input = any(written.scope.scalars[name].causality == "input" for name in read)
    can_choose = all(
        name in system.column_of and find(system.scope.scalars[name].annotation, VENDOR, "history") is None
        for name in names
    )
    position = position_of(system, faulty)
    these = "this equation" if len(faulty) == 1 else "these equations"
    loop = "Until its time has passed, a delay gives its argument's first value. That closes a loop:"
    loop += _loop(system, faulty)
    starts = {
        name: system.scope.scalars[name].attribute("start") or real(0) for name in names if name in system.column_of
    }
    if not can_choose or not (reads_input or all(holds(*written.equation(row)[:2], point=point) for row in rows)):
        message = f"At the start, {these} cannot be solved for {in_words(names)}.\n{loop}"
        raise RefusalError("start_singular", message, position, _ask_for_histories(starts))
    choices.histories.update(starts)
    message = (
        f"At the start, any {in_words(names)} will do in {these}, so the start value is taken as the past.\n{loop}"
    )
    choices.diagnostics.append(warning("start_not_unique", message, position, _ask_for_histories(starts)))


def _loop(system: System, rows: list[int]) -> str:
    """Lists the equations of a loop, each with what it becomes at the start."""
    without_delays = rewriter(lambda node: without_delays(node.args[0]) if is_builtin(node, "delay") else None)
    lines = []
    for row in rows[:_SHOWN]:
        lines.append(row_text(system, row))
        clause = system.clause_of_row[row].clause
        if (then := map_clause(clause, without_delays)) != clause and isinstance(then, Equation):
            lines.append(f"    becomes {shortened(clause_texts(then)[0])}")
    return indented(lines, len(rows) - _SHOWN)


def _ask_for_histories(starts: dict[str, Expr]) -> str:
    values = [(name, "0" if is_zero(start) else show(start)) for name, start in list(starts.items())[:_SHOWN]]
    if not values:
        return "Give one of the delayed variables a history, with --history."
    options = " ".join(f"--history {shlex.quote(f'{name}={value}')}" for name, value in values)
    name, value = values[0]
    return (
        f"Say what {in_words(starts)} {'was' if len(starts) == 1 else 'were'} before the start, as in "
        f"{options}{' ...' * (len(starts) > _SHOWN)}\n"
        f"In the model, that is annotation(__DDAE(history = {value})) on {name}. The value may depend on time."
    )
