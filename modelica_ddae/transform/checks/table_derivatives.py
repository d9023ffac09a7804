"""Where the standard library's own C code has wrong derivatives of a table, which the written model would call."""

from __future__ import annotations

from collections.abc import Iterator

from ...messages.errors import Diagnostic, warning
from ...model.expression import CALL, ref, walk
from ...model.flat import expressions_of
from ...standard_library.interpolation import Extrapolation
from ...standard_library.lookup import Table2D
from ..dae.system import System
from ..emit.assemble import Assembled

_ORDERS = {"ModelicaStandardTables_CombiTable2D_getDerValue": 1, "ModelicaStandardTables_CombiTable2D_getDer2Value": 2}


def check_table_derivatives(system: System, assembled: Assembled) -> Iterator[Diagnostic]:
    """Outside one axis of a table that holds its last point, that code gives 0, though the other input still counts.
    Before the first column of a spline, its second derivative lacks a term.
    """
    calls = {name: f.external.call for name, f in assembled.draft.functions.items() if f.external and f.external.call}
    orders = {name: _ORDERS[call.name] for name, call in calls.items() if call and call.name in _ORDERS}
    nodes = walk(*expressions_of(assembled.model.equations), holding=CALL) if orders else ()
    highest: dict[str, int] = {}
    for node in nodes:
        if node.op == "call" and node.name in orders and node.args[0].op == "ref":
            highest[node.args[0].name] = max(orders[node.name], highest.get(node.args[0].name, 0))
    for name, order in highest.items():
        made = system.scope.known(ref(name))
        table = system.scope.calls.external.objects.get(made) if made else None
        if isinstance(table, Table2D) and min(axis.last for axis in table.axes):
            extrapolation = table.axes[0].extrapolation
            is_continued = extrapolation is Extrapolation.LAST_TWO_POINTS and table.smoothness.is_spline
            if extrapolation is Extrapolation.HOLD or (is_continued and order > 1):
                message = (
                    f"The table {name.removesuffix('.tableID')} is differentiated. Outside its range, the standard "
                    "library's own code gives a wrong derivative. The built-in engine does not use that code."
                )
                yield warning("table_derivative", message, system.scope.scalars[name].position)
