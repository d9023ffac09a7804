"""New names differ from the user's and from each other, also when many are asked for at once."""

from modelica_ddae.model.flat import Model, Variable
from modelica_ddae.transform.dae.names import Names


def names_beside(*taken):
    return Names(Model("M", variables=tuple(Variable(name, "Real") for name in taken)))


def test_many_wanted_names():
    names = names_beside("b", "b 2")
    assert names.all_fresh(["a", "c"]) == ["a", "c"]
    assert names.all_fresh(["d", "b", "a"]) == ["d", "b 3", "a 2"]
    assert names.all_fresh(["e", "e"]) == ["e", "e 2"]


def test_many_numbered_names():
    names = names_beside("s 4")
    assert names.all_numbered("s", 2) == ["s 1", "s 2"]
    assert names.all_numbered("s", 3) == ["s 3", "s 5", "s 6"]
    assert names.fresh("s 2") == "s 2 2"
