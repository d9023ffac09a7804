"""One small input for each kind of fault that the fuzzers have found, and a short seeded run without atheris."""

import importlib.util
import math
import random
import struct

import pytest
from reduction_support import ROOT, equations, scalar

from modelica_ddae import InputError
from modelica_ddae.model import limits
from modelica_ddae.model.printing import show
from modelica_ddae.read.tables.results import parse_result

specification = importlib.util.spec_from_file_location("fuzzed_readers", ROOT / "fuzz" / "readers.py")
readers = importlib.util.module_from_spec(specification)
specification.loader.exec_module(readers)


@pytest.mark.parametrize("reader", readers.READERS)
def test_changed_seeds_are_read_or_refused_with_a_place(monkeypatch, reader):
    for name, value in readers.LOWERED.items():
        monkeypatch.setattr(limits, name, value)
    generator, seeds = random.Random(1), readers.seeds(reader)
    outcomes = [readers.attempt(reader, readers.mutate(reader, generator.choice(seeds), generator)) for _ in range(300)]
    assert 10 < sum(outcomes) < 290


@pytest.mark.parametrize("left", ['""', "1", "-y", "y + 1", "time", "(y, 2)", "(1:2)[1]"])
def test_an_assignment_to_what_is_no_variable(left):
    function = f"function f output Real y; algorithm {left} := 1; annotation(Inline = true); end f;"
    with pytest.raises(InputError, match=r"M\.mo:1:45.*left side of `:=`"):
        scalar(f"model M {function} Real x = f(); end M;")


def test_a_literal_that_stands_only_inside_an_attribute():
    text = "class P.M enumeration(on, off) m(start = if true then P.Mode.off else P.Mode.on); end P.M;"
    assert show(scalar(text).variables[0].attribute("start")) == "P.Mode.off"


def test_names_that_only_look_like_elements_and_fields():
    text = "//! base 0.1.0\nmodel M Real 'v[1]', 'v[2]x', 'v..y', 'v[]1', y = sum('v'); end M;"
    assert equations(text) == ["y = v[1]"]


@pytest.mark.parametrize(("field", "value"), [(0, 2010), (0, 12), (3, 1)], ids=["of a VAX", "sparse", "complex"])
def test_a_mat_file_with_other_numbers(field, value):
    data = readers.seeds("tables")[-1]
    at = data.index(b"data_2") - 20 + 4 * field
    with pytest.raises(InputError, match="damaged"):
        parse_result(data[:at] + struct.pack("<i", value) + data[at + 4 :], "r")


@pytest.mark.parametrize(
    ("inside", "words"),
    [
        ("function g input Real r; end g; Real x[2] = g({1, 2});", r"each element of arguments with the sizes \[2\]"),
        (
            "function g input Real a, b; output Real y = a*b; end g; Real x[2] = g({1, 2}, {1, 2, 3});",
            r"sizes \[2\], \[3\]",
        ),
        ("Real x[3] = linspace(0, 1e308, 3);", "too large to compute with"),
        (
            "function f input Integer m; output Integer r = m, v[m]; end f; parameter Integer n = f(n);",
            "The value of n depends on itself",
        ),
        (
            "function f input Real a = a; output Real y; end f; function g output Real y = f(); end g; Real x = g();",
            "The default of a in f depends on itself",
        ),
        ("function f output Integer a, b; algorithm {a, b} := 1; end f; Real x[f()];", "not known"),
        ("record R Real x; end R; R a[2]; Real y = a*a;", "numbers, not records"),
        ("record R Real x; end R; R a[3]; Real y[3] = cross(a, a);", "numbers, not records"),
        ("Real x[2] = cat(1e30, {1}, {2});", "Cannot join"),
        ("record R Real x = t; end R; function g input R r; external; end g; Real t; equation g(R(1));", "not known"),
    ],
)
def test_a_refusal_has_its_cause_and_its_place(inside, words):
    with pytest.raises(InputError, match=rf"M\.mo:1:\d+.*{words}"):
        scalar(f"model M {inside} end M;")


def test_a_name_with_both_elements_and_fields():
    with pytest.raises(InputError, match="v is declared both with elements and with fields"):
        scalar("//! base 0.1.0\nmodel M Real 'v.x', 'v[1]', y = sum('v'); end M;")


def test_an_external_object_that_is_given_to_no_variable():
    text = (ROOT / "fuzz" / "seeds" / "text" / "dialect.bmo").read_text().replace("'o' = 'T'", "pre('o') = 'T'")
    with pytest.raises(InputError, match="Only a variable can be given an external object"):
        scalar(text)


@pytest.mark.filterwarnings("error")
def test_a_mat_file_with_a_signalling_nan():
    data = readers.seeds("tables")[-1]
    assert math.isnan(parse_result(data[:-4] + struct.pack("<I", 0x7FA00000), "r").values["der(x)"][-1])
