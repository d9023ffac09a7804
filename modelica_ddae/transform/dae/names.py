"""New names, which never collide with the user's.

A name that is taken gets a number. The manual explains the common ones, and these are the rest:

- `'number(b)'` and `'buffer(b)'` are a Boolean, Integer or enumeration on its way through a Real buffer.
- `'state 1'`, `'choice 1'` and `'pivot 1'` belong to states that are chosen during the run. The first choice passes
  `start` and `fixed` to them.
- `'auxiliary 1'`, `'sum 1'` and `'first weight 1'` belong to the repair of a cancellation.
- `'delayed 1'`, `'delay time 1'`, `'rest of delay 1'`, `'passage 1'`, `'coming slope 1'` and `'coming time 1'` undo a
  delay that varies. They are computed ahead, and their equations are numbered after the user's.
- `pade_x_1` is a state of a Padé filter, and `state_p_x` a state of which `'p.x'` is an alias.
- `'shift 1'` is a long sum of delays, `'result 1'` a function's result that is an array or a record, and `'der(f)'` the
  derivative of a function.
- `'first(x)'` and `'first pre(b)'` are initial values, `'initial(x)'` is the unknown by which one is found, and `'first
  or past(x, d)'` a past that begins with it.
- `'start time'` is the start of the run. `'started(d)'`, `'round(d)'`, `'settling(d)'` and `'last tick 1'` belong to
  the start of the part with the shift `d`.
- `'replayed(b)'`, `'recorded(b)'`, `'round(b, 1)'` and names with `(replay 1)` belong to a replayed event.
- `'failed 1'`, `'terminates 1'` and `'jumped 1'` are the flags of an `assert`, of a `terminate`, and of the warning
  that something has jumped which is differentiated.
- `'buffer check 1'`, `'delay margin'`, `'clock period'` and `'clock ticks'` belong to the solver settings.
"""

from __future__ import annotations

from ...model.flat import Model


class Names:
    def __init__(self, model: Model) -> None:
        self._taken = {variable.name for variable in model.variables}
        self._taken.update(model.functions, model.records, model.enumerations, model.external_classes)
        self._counts: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        if wanted not in self._taken:
            self._taken.add(wanted)
            return wanted
        self._counts.setdefault(wanted, 1)
        return self.numbered(wanted)

    def all_fresh(self, wanted: list[str]) -> list[str]:
        distinct = set(wanted)
        if len(distinct) < len(wanted) or not distinct.isdisjoint(self._taken):
            return list(map(self.fresh, wanted))
        self._taken |= distinct
        return wanted

    def all_numbered(self, stem: str, count: int) -> list[str]:
        last = self._counts.get(stem, 0)
        wanted = [f"{stem} {number}" for number in range(last + 1, last + count + 1)]
        if not self._taken.isdisjoint(wanted):
            return [self.numbered(stem) for _ in wanted]
        self._counts[stem] = last + count
        self._taken.update(wanted)
        return wanted

    def numbered(self, stem: str) -> str:
        """Returns the next free name among `stem 1`, `stem 2` and so on."""
        while True:
            number = self._counts[stem] = self._counts.get(stem, 0) + 1
            name = f"{stem} {number}"
            if name not in self._taken:
                self._taken.add(name)
                return name


def derivative_name(name: str, order: int) -> str:
    return "der(" * order + name + ")" * order
