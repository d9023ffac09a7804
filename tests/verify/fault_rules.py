"""Faults that are planted by rule, in a written model or in its result, and whether `verify` fails them.

A fault counts if it changes one of the user's variables by over ten times the threshold, against that variable's
greatest magnitude. One that stops the run leaves no result, and does not count.
"""

import random
from dataclasses import replace

import numpy as np
from simulate.simulation_support import write_table

from modelica_ddae import DdaeError
from modelica_ddae.model import algebra
from modelica_ddae.model.expression import FALSE, TIME, TWO, builtin, make, real, rewriter, walk
from modelica_ddae.model.flat import (
    Assignment,
    Equation,
    When,
    expressions_of,
    map_bodies,
    map_clause,
    walk_clauses,
)
from modelica_ddae.model.types import Types
from modelica_ddae.simulation import RunSettings, simulate_outcome
from modelica_ddae.simulation.experiment import experiment_of
from modelica_ddae.simulation.inputs import read_inputs
from modelica_ddae.simulation.result import discrete_names
from modelica_ddae.simulation.running import Runner
from modelica_ddae.verification import OTHER_THRESHOLD, OWN_THRESHOLD, verify_outcome
from modelica_ddae.write.text import write_model

KINDS = ("sign", "factor", "lost guard", "lost event", "lost initial condition", "spike")
NO_EFFECT = "no effect"
_LEAST_MAGNITUDE = 1e-6
_TIME_LIMIT = 20


class Subject:
    """A model with its run. Each `in_...` plants one fault, and returns the verdict and where the fault is."""

    def __init__(self, outcome, stop, seed):
        inputs = {carrier.variable: "sin(time)" for carrier in outcome.inputs}
        self.outcome, self.random = outcome, random.Random(seed)
        self.settings = RunSettings(stop_time=stop, inputs=inputs, time_limit=_TIME_LIMIT)
        experiment = experiment_of(outcome.original, outcome.start_time, self.settings)
        self.start, self.stop = outcome.start_time, experiment.stop
        self.right = self._run(outcome)
        times = np.linspace(self.start, self.stop + outcome.lead_in + 0.013, 2004)
        runner = Runner(outcome, read_inputs(outcome.original, inputs), self.settings)
        self.rows = runner.run(times, 1e-9, with_lead_in=True)

    def _run(self, outcome):
        """The rows fall on no event, and the last is left out, as one may fall on the stop time."""
        result = simulate_outcome(outcome, replace(self.settings, intervals=499, tolerance=1e-9))
        return {name: result[name][:-1] for name in result.names}

    def unchanged(self, folder):
        """The verdicts on the run, and on its rows in a file."""
        return verify_outcome(self.outcome, self.settings).verdict, self._verify_file(self.rows.values, folder)

    def _verify_file(self, columns, folder):
        names = {variable.name for variable in self.outcome.original.variables}
        path = write_table(folder / "result.csv", self.rows.time, **{n: c for n, c in columns.items() if n in names})
        return verify_outcome(self.outcome, replace(self.settings, stop_time=None), path).verdict

    def in_model(self, kind):
        written = self.outcome.written
        faults = list(_MODEL_RULES[kind](written, self))
        if not faults:
            return NO_EFFECT, ""
        faulty = replace(self.outcome, text=write_model(self.random.choice(faults)()))
        lines = set(write_model(written).splitlines())
        place = " ".join(line.strip() for line in faulty.text.splitlines() if line not in lines)
        try:
            wrong = self._run(faulty)
            if not any(_differs(wrong[name], right, OWN_THRESHOLD) for name, right in self.right.items()):
                return NO_EFFECT, place
            return verify_outcome(faulty, self.settings).verdict, place
        except DdaeError:
            return NO_EFFECT, place

    def in_result(self, kind, folder):
        time, model = self.rows.time, self.outcome.original
        held, inputs = discrete_names(model), {carrier.variable for carrier in self.outcome.inputs}
        names = [name for name in self.right if name in self.rows.values and name not in inputs]
        names = [name for name in names if (name in held) == (kind == "lost event")]
        if kind not in _RESULT_RULES or not names:
            return NO_EFFECT, ""
        name, inside = self.random.choice(names), np.flatnonzero((time > self.start) & (time < self.stop))
        right = self.rows.values[name]
        wrong = _RESULT_RULES[kind](right.copy(), inside, self.random)
        if not _differs(wrong[inside], right[inside], OTHER_THRESHOLD):
            return NO_EFFECT, name
        place = f"{name} from time {time[np.argmax(wrong != right)]:.6g}"
        return self._verify_file({**self.rows.values, name: wrong}, folder), place


def _differs(wrong, right, threshold):
    """A factor of 1.01 is just ten times the threshold for a file, and counts."""
    magnitude = max(np.abs(right).max(), _LEAST_MAGNITUDE)
    return len(wrong) != len(right) or not np.abs(wrong - right).max() < 9.999 * threshold * magnitude


def _with_clause(model, old, new):
    def change(clauses):
        return [new if clause is old else map_bodies(clause, change) for clause in clauses]

    return replace(
        model, equations=tuple(change(model.equations)), initial_equations=tuple(change(model.initial_equations))
    )


def _on_right_sides(change):
    def faults(model, subject):
        types = Types(model, {variable.name: variable for variable in model.variables})
        for clause in walk_clauses(model.equations):
            if isinstance(clause, Equation | Assignment) and types.of(clause.left)[:2] == ("Real", 0):
                yield lambda c=clause: _with_clause(model, c, c._replace(right=change(c.right, subject)))

    return faults


def _with_pulse(value, subject):
    run = subject.stop - subject.start
    middle = real(subject.start + subject.random.uniform(0.05, 0.95) * run)
    phase = algebra.over(algebra.minus(TIME, middle), real(run / 200))
    return algebra.plus(value, algebra.times(real(0.5), builtin("exp", algebra.negate(make("^", (phase, TWO))))))


def _lost_guards(model, _):
    """An if-expression always takes its last branch."""
    for clause in model.equations:
        for node in walk(*expressions_of([clause])):
            if node.op == "if":
                change = rewriter({node: node.args[-1]}.get)
                yield lambda c=clause, change=change: _with_clause(model, c, map_clause(c, change))


def _lost_events(model, subject):
    """A branch of a when-equation does not act during a third of the run."""
    third = (subject.stop - subject.start) / 3
    since = subject.start + subject.random.uniform(0, 2) * third
    outside = make("or", (make("<", (TIME, real(since))), make(">", (TIME, real(since + third)))))
    for clause in walk_clauses(model.equations):
        for place, branch in enumerate(clause.branches if isinstance(clause, When) else ()):
            condition = FALSE if branch.condition.op == "array" else make("and", (branch.condition, outside))
            branches = (*clause.branches[:place], branch._replace(condition=condition), *clause.branches[place + 1 :])
            yield lambda c=clause, branches=branches: _with_clause(model, c, c._replace(branches=branches))


def _lost_initial_conditions(model, _):
    for variable in model.variables:
        if variable.attribute("fixed") and variable.attribute("start") and not variable.is_parameter:
            lost = variable.with_attribute("start", None)
            yield lambda v=variable, new=lost: replace(
                model, variables=tuple(new if x is v else x for x in model.variables)
            )
    for clause in model.initial_equations:
        yield lambda c=clause: replace(model, initial_equations=tuple(x for x in model.initial_equations if x is not c))


def _spike(column, inside, generator):
    column[generator.choice(inside)] += 0.5 * np.abs(column[inside]).max()
    return column


def _missed_change(column, inside, generator):
    """The variable keeps its value at one of its changes, until the next."""
    changes = np.flatnonzero(np.diff(column)) + 1
    if (candidates := np.intersect1d(changes, inside)).size:
        row = generator.choice(candidates)
        column[row : min(changes[changes > row], default=None)] = column[row - 1]
    return column


_MODEL_RULES = {
    "sign": _on_right_sides(lambda value, _: algebra.negate(value)),
    "factor": _on_right_sides(lambda value, _: algebra.times(real(1.01), value)),
    "lost guard": _lost_guards,
    "lost event": _lost_events,
    "lost initial condition": _lost_initial_conditions,
    "spike": _on_right_sides(_with_pulse),
}
_RESULT_RULES = {
    "sign": lambda column, *_: -column,
    "factor": lambda column, *_: 1.01 * column,
    "lost event": _missed_change,
    "lost initial condition": lambda column, inside, _: column - column[inside[0] - 1],
    "spike": _spike,
}
