"""The order of the incidence matrix: lower block triangular, so that it reads as the order of solving."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ..structure import Role, sorted_blocks
from .facts import Facts, OccurrenceKind


class MatrixBlock(NamedTuple):
    equations: list[int]
    variables: list[int]
    fault: str = ""


def matrix_blocks(facts: Facts) -> list[MatrixBlock]:
    """A singular model has its overdetermined part first and its underdetermined part last (Dulmage and Mendelsohn)."""
    matched = {each.equation: each.variable for each in facts.occurrences if each.kind == OccurrenceKind.MATCHED}
    first, last = _part(facts, matched, "overdetermined"), _part(facts, matched, "underdetermined")
    apart = {*first.equations, *last.equations}
    blocks = [first, *_regular(facts, {e: v for e, v in sorted(matched.items()) if e not in apart}), last]
    rows, columns = {e for b in blocks for e in b.equations}, {v for b in blocks for v in b.variables}
    unmatched = MatrixBlock(
        [e for e, equation in enumerate(facts.equations) if equation.has_row and e not in rows],
        [v for v in range(len(facts.variables)) if v not in columns],
        "unmatched",
    )
    return [block for block in (*blocks, unmatched) if block.equations or block.variables]


def _part(facts: Facts, matched: dict[int, int], fault: str) -> MatrixBlock:
    """What is matched comes first, on the diagonal."""
    equations = [e for e, equation in enumerate(facts.equations) if equation.fault == fault]
    equations.sort(key=lambda e: e not in matched)
    variables = [matched[e] for e in equations if e in matched]
    variables += [v for v, variable in enumerate(facts.variables) if variable.fault == fault]
    return MatrixBlock(equations, list(dict.fromkeys(variables)), fault)


def _regular(facts: Facts, matched: dict[int, int]) -> Iterator[MatrixBlock]:
    """Unknowns make the blocks. Conditions and discrete values only order them, where they close no loop."""
    equations = list(matched)
    node_of_equation = {equation: node for node, equation in enumerate(equations)}
    node_of_variable = {variable: node for node, variable in enumerate(matched.values())}
    is_shifted = any(equation.shift is not None for equation in facts.equations)
    solves: list[list[int]] = [[] for _ in equations]
    reads: list[list[int]] = [[] for _ in equations]
    for each in facts.occurrences:
        if each.equation in node_of_equation and each.variable in node_of_variable:
            reader, source = node_of_equation[each.equation], node_of_variable[each.variable]
            if each.kind <= OccurrenceKind.NEWEST or not (is_shifted or each.role == Role.PASSIVE):
                solves[reader].append(source)
                reads[reader].append(source)
            elif each.kind == OccurrenceKind.KNOWN and each.order == (facts.variables[each.variable].order or 0):
                reads[reader] += [source] * (each.role == Role.PASSIVE)
    rank = {node: place for place, block in enumerate(sorted_blocks(reads)) for node in block}
    for block in sorted(sorted_blocks(solves), key=lambda block: rank[block[0]]):
        yield MatrixBlock([equations[node] for node in block], [matched[equations[node]] for node in block])
