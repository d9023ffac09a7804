import random

import numpy as np
import pytest
from omc_support import omc  # noqa: F401
from reduction_support import saved, scalar, written

import modelica_ddae
from modelica_ddae.model.expression import integer, make, real, ref
from modelica_ddae.model.printing import show
from modelica_ddae.read.expressions import parse_expression
from modelica_ddae.read.tokens import decode

SELECTIONS = """model M
  record P Real x, v[2]; end P;
  function late "Its loop keeps it from being inlined" input Real t; output P p;
  algorithm p := P(0, {t, 2*t}); while p.x < 3 + 0.001*t loop p.x := p.x + 2; end while; end late;
  function both input Real t; input Integer n = 2; output Real a; output Real b[n];
  algorithm a := -t; b := {k*t for k in 1:n}; end both;
  function pair input Real t; output Real b[2]; algorithm while b[1] <= t loop b := {t + 1, t^2}; end while; end pair;
  parameter P q = late(1);
  P p = late(time);
  Real a, b[2], c, d[2], e, s, w[2];
  Integer k = if time > 0.5 then 2 else 1;
  discrete Real held[2](each start = 0, each fixed = true), minus(start = 0, fixed = true);
equation
  (a, b) = both(time);
  c = 1 + sum(pair(time)) + q.v[2];
  d = pair(time + 1);
  e = b[k];
  when time > 0.25 then (minus, held) = both(time); end when;
algorithm
  (s, w) := both(time + 1);
end M;"""
AT_ONE = {
    "p.x": 4,
    "p.v[2]": 2,
    "a": -1,
    "b[2]": 2,
    "c": 6,
    "d[1]": 3,
    "d[2]": 4,
    "e": 2,
    "held[2]": 0.5,
    "s": -2,
    "w[2]": 4,
}


def random_tree(rng, depth):
    if not depth:
        return rng.choice([ref("a"), ref("b"), integer(2), real(1e-7), real(2.5e22)])
    op = rng.choice(["sum", "neg", "*", "/", "^", "if", "<", "and", "or", "not"])
    args = tuple(random_tree(rng, rng.randrange(depth)) for _ in range({"neg": 1, "not": 1, "if": 3}.get(op, 2)))
    is_flattened = (op == "sum" and args[0].op == "sum") or (op == "neg" and not args[0].args)
    return args[0] if is_flattened else make(op, args)


def test_printed_expressions_read_back_as_the_same_tree():
    rng = random.Random(0)
    for _ in range(2000):
        tree = random_tree(rng, 5)
        assert parse_expression(show(tree), "test") is tree, show(tree)


@pytest.mark.parametrize("format", ["modelica", "base"])
def test_the_users_text_stays_text(format):
    source = r"""model 'a b' "say \"x\" \\ /* µ */"
      parameter String s = "line\nbreak";
      Real 'it\'s' "end 'a b'; // no" annotation(Dialog(group = "g"), __Other(k = {1, 2})), 'time', 'end', max;
    equation 'it\'s' = time "an equation"; 'time' = 1; 'end' = 2; max = min(3, time); end 'a b';"""
    before, after = scalar(source), scalar(written(source, format=format))
    assert (after.name, after.description) == ("a b", 'say "x" \\ /* µ */')
    assert [variable[:10] for variable in after.variables] == [variable[:10] for variable in before.variables]
    assert [(e.left, e.right, e.description) for e in after.equations] == [
        (e.left, e.right, e.description) for e in before.equations
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding):
    assert decode('model M "5 °C"\r\nend M;\r'.encode(encoding), "M.mo") == 'model M "5 °C"\nend M;\n'


def test_selections_from_results_are_legal():
    text = written(SELECTIONS)
    assert ")[" not in text
    assert ")." not in text


@pytest.mark.parametrize("engine", ["builtin", "omc"])
def test_selections_keep_their_values(engine, tmp_path, request):
    if engine == "omc":
        request.getfixturevalue("omc")
    result = modelica_ddae.simulate(saved(tmp_path, SELECTIONS), engine=engine)
    assert np.array([result[name][-1] for name in AT_ONE]) == pytest.approx(list(AT_ONE.values()), abs=1e-6)


FIELDS = """model M
  record Token Integer integer; Real max; end Token;
  function scan input Real t; output Real y; protected Token token;
  algorithm token := Token(0, t); while token.integer < integer(max(t, 2)) loop token.integer := token.integer + 1;
  end while; y := token.integer*token.max; end scan;
  Real y = scan(time);
end M;"""


def test_a_field_that_is_named_like_a_built_in_function_is_not_quoted():
    assert "token.integer*token.max" in written(FIELDS)
    assert "Real 'max'" in written(FIELDS.replace("Real y = scan", "Real max = scan"))


def test_omc_compiles_such_a_field(omc, tmp_path):  # noqa: F811
    result = modelica_ddae.simulate(saved(tmp_path, FIELDS), engine="omc")
    assert result["y"] == pytest.approx(2 * result.time)
