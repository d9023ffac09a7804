"""New names, which never collide with the user's."""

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
