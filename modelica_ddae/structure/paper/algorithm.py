"""The Pantelides algorithm for DAEs (Algorithm 2) and for delay DAEs (Algorithms 3 to 5).

How the paper is read:

- Singularity is checked first (Theorem 5.1), so a run always ends.
- Equations and variables are taken in their order. A connection depends on the matching, so another order may give
  other differentiations. Outside a trace, a search tries free variables first wherever that provably keeps the counts.
- Academic example 1 differentiates its added equation `x1' = x5`, although Algorithm 4 can match it to `x1'`, as it
  does with the one in academic example 2. One rule gives both results: at the end, an added equation `x' = y` is
  differentiated until `x` has as high a derivative as `y`. This changes no other equation's count.
- Longer lags and higher derivatives than equation (1.1) has go into the graphs as they are, with no new variables. A
  variable in a condition, or a discrete one, is shifted with its equation and is not matched or differentiated there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Literal

from .augment import Search, augment_path, singular_subset
from .budget import BUDGET, Budget, BudgetError
from .connections import Link, common_solution, connections, links_of, most_differentiations, solve_programme
from .ddae import Ddae, Symbol
from .linearization import Addition, count_additions, trimmed_linearization
from .trace import Connection, Kind, Moment, Step, replay

LISTED_CONNECTIONS = 8
"""A step of the trace lists at most so many connections, and none if it has more than `LISTED_LINKS` links."""
LISTED_LINKS = 200
_RECORDING = 10  # what a vertex or a link in the trace costs, in edges
_ADDING = 60  # what an equation of the linearization costs


@dataclass(frozen=True)
class Run:
    """What the algorithm made of `ddae`. If the status is `singular` or `over_budget`, there are no counts."""

    status: Literal["ok", "singular", "over_budget"]
    ddae: Ddae = field(repr=False)
    _again: Callable[[list[Step]], object] = field(repr=False, compare=False)
    result: Ddae | None = field(default=None, repr=False)
    """The given equations, then the added ones, each with its `shift` and `order`."""
    added: tuple[Addition, ...] = ()
    """By the trimmed linearization. A step that differentiates one only to keep up with its variable names that."""
    singular: tuple[int, ...] = ()
    """A minimally structurally singular subset of the equations."""

    @property
    def shifts(self) -> tuple[int, ...] | None:
        """The shift of each given equation, in delays."""
        given = len(self.ddae.equations)
        return None if self.result is None else tuple(e.shift for e in self.result.equations[:given])

    @property
    def differentiations(self) -> tuple[int, ...] | None:
        """How often each given equation is differentiated."""
        given = len(self.ddae.equations)
        return None if self.result is None else tuple(e.order for e in self.result.equations[:given])

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The trace. Most callers want none, so it comes from a second run, which has a budget of its own."""
        steps: list[Step] = []
        self._again(steps)
        return tuple(steps)

    def moments(self) -> Iterator[Moment]:
        """Each step with the graph and the matching after it."""
        return replay(self.ddae, self.steps)


def pantelides(dae: Ddae, budget: int = BUDGET) -> Run:
    """Runs Algorithm 2, for DAEs. A delayed variable counts as a known function, as in Theorem 5.4."""
    return _run(dae, False, budget, None)


def pantelides_ddae(ddae: Ddae, budget: int = BUDGET) -> Run:
    """Runs Algorithm 5, for delay DAEs. `budget` is how many edges it may look at."""
    return _run(ddae, True, budget, None)


def _run(ddae: Ddae, with_shifts: bool, limit: int, steps: list[Step] | None) -> Run:
    def again(recorded: list[Step]) -> Run:
        return _run(ddae, with_shifts, limit, recorded)

    if singular := singular_subset(ddae if with_shifts else _without_past(ddae)):  # Theorems 2.11 and 5.1
        if steps is not None:
            steps.append(Step("check", "singular", tuple(map(Symbol, singular))))
        return Run("singular", ddae, again, singular=singular)
    budget, current = Budget(limit), ddae
    added: tuple[Addition, ...] = ()
    try:
        if with_shifts:
            current = _shifted(current, budget, steps)  # step 1
            budget.spend(_ADDING * count_additions(current))
            current, added = trimmed_linearization(current)  # step 2
            if steps is not None:
                steps.append(Step("linearization", "linearization", additions=added))
        current = _Differentiation(current, budget, steps, added).run()  # step 3
    except BudgetError:
        if steps:
            steps.append(Step(steps[-1].phase, "stopped"))
        return Run("over_budget", ddae, again)
    return Run("ok", ddae, again, current, added)


class _MatchingMattersError(Exception):
    """Another matching might give other counts."""


def _shifted(ddae: Ddae, budget: Budget, steps: list[Step] | None) -> Ddae:
    """Shifts the equations (step 1), with look-ahead if that is sure to give the counts of Algorithm 1 as printed.

    A coloured set is the one minimally singular subset of the equations so far, so it is the same for every matching.
    Its connections are not. But if one `nu` fits all links, it gives each coloured class the same highest derivative in
    all coloured equations, and so it fits the links of every other matching too.
    """
    if steps is None:
        with suppress(_MatchingMattersError):
            return _Shifting(ddae, budget, steps, looks_ahead=True).run()
    return _Shifting(ddae, budget, steps, looks_ahead=False).run()


def _without_past(ddae: Ddae) -> Ddae:
    equations = (e._replace(variables=frozenset(s for s in e.variables if s.shift >= 0)) for e in ddae.equations)
    return Ddae(tuple(equations), ddae.variables)


class _Pantelides:
    """Algorithm 4. The *level* of a class is its shift in the shifting graph and its order in the other.

    Only a variable's class of the `highest` level can be matched, so the variable's number stands for that class. When
    the coloured vertices rise a level, `assign` therefore follows by itself (lines 16 to 18).

    Algorithm 1 tries an equation's classes in their order, which takes quadratic time on a banded system. A run that
    `looks_ahead` tries the free ones first (Duff, 1981). A trace never does.
    """

    phase: Literal["shifting", "differentiation"]

    def __init__(self, ddae: Ddae, budget: Budget, steps: list[Step] | None, looks_ahead: bool) -> None:
        self.ddae, self.budget, self.steps, self.looks_ahead = ddae, budget, steps, looks_ahead
        self.shifts = [0] * len(ddae.equations)
        self.differentiations = [0] * len(ddae.equations)
        self.raised = self.shifts if self.phase == "shifting" else self.differentiations  # per equation, in levels
        self.assign: dict[int, int] = {}  # line 1
        self.pending = list(reversed(range(len(ddae.equations))))
        self.levels = [self._levels(equation.variables) for equation in ddae.equations]
        self.highest = [0] * ddae.variables
        for symbol in ddae.symbols():
            self.highest[symbol.number] = max(self.highest[symbol.number], self.level(symbol) or 0)

    def run(self) -> Ddae:
        self.record("start")
        while self.pending:  # line 2
            start = self.pending.pop()
            while not (search := augment_path(self.edges, start, self.assign)).path:  # lines 4 to 9
                self.record("exposed", search.equations, search.variables)
                self.resolve(search)  # lines 10 to 15
            self.record("match", [edge[0] for edge in search.path], [edge[1] for edge in search.path])
        self.finish()
        counts = zip(self.ddae.equations, self.differentiations, strict=True)
        self.budget.spend(sum(3 * len(equation.variables) * count for equation, count in counts))
        return self.ddae.transformed(self.shifts, self.differentiations)

    def edges(self, equation: int) -> list[int]:
        """Lines 5 and 6: the equation's classes of the highest level."""
        levels, raised, highest = self.levels[equation], self.raised[equation], self.highest
        self.budget.spend(len(levels))
        classes = [variable for variable, level in levels.items() if level + raised == highest[variable]]
        return sorted(classes, key=self.assign.__contains__) if self.looks_ahead else classes

    def rise(self, search: Search) -> None:
        """Raises the coloured vertices a level (Algorithm 6). Any other class can at most become the highest."""
        for equation in search.equations:
            self.raised[equation] += 1
        for variable in search.variables:
            self.highest[variable] += 1

    def level(self, symbol: Symbol) -> int | None:
        raise NotImplementedError

    def resolve(self, search: Search) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        pass

    def _levels(self, symbols: frozenset[Symbol]) -> dict[int, int]:
        """Per variable, the highest level at which it appears."""
        return dict(sorted((s.number, level) for s in symbols if (level := self.level(s)) is not None))

    def record(
        self, kind: Kind, equations: Sequence[int] = (), variables: Sequence[int] = (), times: Sequence[int] = ()
    ) -> None:
        if self.steps is not None:
            in_shift = self.phase == "shifting"
            keys = (Symbol(v, 0, self.highest[v]) if in_shift else Symbol(v, self.highest[v]) for v in variables)
            self.steps.append(Step(self.phase, kind, self.named(equations), tuple(keys), tuple(times)))
            self.budget.spend(_RECORDING * (len(equations) + len(variables)))

    def named(self, equations: Sequence[int]) -> tuple[Symbol, ...]:
        given = self.ddae.equations
        return tuple(
            Symbol(e, given[e].order + self.differentiations[e], given[e].shift + self.shifts[e]) for e in equations
        )


class _Shifting(_Pantelides):
    phase = "shifting"

    def level(self, symbol: Symbol) -> int:
        return symbol.shift

    def resolve(self, search: Search) -> None:
        if search.variables:
            self._differentiate(search)  # line 12
        passed = self._passed_by_conditions(search)
        if passed and self.looks_ahead:
            raise _MatchingMattersError
        self.record("shift", search.equations, [variable for variable in passed if variable in self.assign])
        self.rise(search)
        for variable in passed:
            self.highest[variable] += 1
            if variable in self.assign:
                self.pending.append(self.assign.pop(variable))

    def _differentiate(self, search: Search) -> None:
        """Differentiates before a shift (Algorithm 3). By Proposition 3.8 the shifting graph stays as it is."""
        exposed, coloured = search.equations[0], search.equations
        links = links_of({equation: self._orders(equation) for equation in coloured}, self.assign)
        most = common_solution(exposed, links)
        if most is None:
            if self.looks_ahead:
                raise _MatchingMattersError
            most = most_differentiations(exposed, links, self.budget)  # lines 1 to 5
        self._record_connections(coloured, links, most)
        if chosen := [equation for equation in coloured if most[equation]]:
            self.record("differentiation", chosen, times=[most[equation] for equation in chosen])
        for equation in chosen:  # line 6
            self.differentiations[equation] += most[equation]

    def _orders(self, equation: int) -> dict[int, int]:
        """Per class of highest shift, the highest derivative in the equation."""
        symbols = sorted(self.ddae.equations[equation].variables)
        self.budget.spend(5 * len(symbols))
        return {
            variable: order + self.differentiations[equation]
            for variable, order, shift in symbols
            if shift + self.shifts[equation] == self.highest[variable]
        }

    def _passed_by_conditions(self, search: Search) -> list[int]:
        """The variables that the shift takes past their highest class without colouring them. The paper has none."""
        passed = {
            variable
            for equation in search.equations
            for variable, _, shift in self.ddae.equations[equation].conditions
            if shift + self.shifts[equation] == self.highest[variable]
        }
        return sorted(passed.difference(search.variables))

    def _record_connections(self, coloured: list[int], links: list[Link], most: dict[int, int]) -> None:
        if self.steps is None:
            return
        small = len(links) <= LISTED_LINKS
        first = list(islice(connections(coloured[0], links), LISTED_CONNECTIONS + 1)) if small else []
        listed = []
        for connection in first[:LISTED_CONNECTIONS]:
            nu = solve_programme(coloured[0], connection)
            listed.append(Connection(connection, tuple(nu[equation] for equation in coloured)))
        times, whole = tuple(most[equation] for equation in coloured), small and len(first) == len(listed)
        step = Step(self.phase, "connections", self.named(coloured), (), times, tuple(listed), whole, (), tuple(links))
        self.steps.append(step)
        self.budget.spend(_RECORDING * len(links) * (1 + len(listed)))


class _Differentiation(_Pantelides):
    phase = "differentiation"

    def __init__(self, ddae: Ddae, budget: Budget, steps: list[Step] | None, added: tuple[Addition, ...]) -> None:
        super().__init__(ddae, budget, steps, looks_ahead=steps is None)  # its counts are the same for every matching
        self.added = added

    def level(self, symbol: Symbol) -> int | None:
        return symbol.order if symbol.shift >= 0 else None

    def resolve(self, search: Search) -> None:
        self.record("differentiation", search.equations, times=[1] * len(search.equations))
        self.rise(search)

    def finish(self) -> None:
        """Differentiates each added equation `x' = y` until x has as high a derivative as y.

        Algorithm 4 alone leaves it matched to `x'`, but section 4.1 differentiates it once `y''` appears. While x is
        behind y, the equation is matched to x, so this keeps the matching and changes no other equation's count.
        """
        for added in reversed(self.added):
            if (behind := self.highest[added.variable] - self.highest[added.previous]) > 0:
                self.record("differentiation", [added.equation], [added.variable], [behind])
                self.differentiations[added.equation] += behind
                self.highest[added.previous] += behind
