"""Models at and past the limits. As a program, it reduces each under a cap on memory and time, and prints JSON."""

import json
import signal
import sys
from pathlib import Path

MEMORY = 1_500_000_000
SECONDS = 90  # of CPU time for one model: ten times what the slowest takes


def model(declarations, equations=""):
    return f"model M {declarations} equation {equations} end M;"


def inverse(equation, order=1, declarations=""):
    """`equation` gives y, and u is its derivative of this order, 1 ahead."""
    names = ["y", *(f"y{k}" for k in range(1, order + 1))]
    rates = "".join(f"der({name}) = y{k};" for k, name in enumerate(names[:-1], 1))
    return model(f"{declarations} Real u, {', '.join(names)};", f"{equation}; {rates} {names[-1]} = delay(u, 1);")


def each(text, count):
    """`text` for k from 1 to `count`, with j for k - 1."""
    return "".join(text.format(k=k, j=k - 1) for k in range(1, count + 1))


def function(body, kind="Real"):
    return f"function f input {kind} t; output {kind} y; algorithm {body} end f;"


SHARED = "y = " + "sin(" * 8 + "time" + ")" * 8 + "*exp(sin(time)*cos(time))/(2 + sin(time)*cos(time))"

# Each with a piece of the written model, and how often it is there.
WITHIN = {
    "a sum of 50,000 terms": (inverse("y = 0" + each(" + sin({k}*time)", 50_000)), "cos(", 50_000),
    "an if-expression of 2,000 branches": (
        inverse("y = " + each("if time < {k} then sin({k}*time) else ", 2_000) + "0"),
        "cos(",
        2_000,
    ),
    "an if-equation of 2,000 branches": (
        inverse(each("if time < {k} then y = sin({k}*time); else", 2_000) + " y = 0; end if"),
        "cos(",
        2_000,
    ),
    "an if-statement of 2,000 branches": (
        inverse("y = f(time)", 1, function(each("if t < {k} then y := sin({k}*t); else", 2_000) + " y := 0; end if;")),
        "cos(",
        2_000,
    ),
    "a when-equation of 2,000 branches": (
        model("Real y, u;", each("when time > {k} then y = {k}; else", 2_000)[:-4] + "end when; y = delay(u, 1);"),
        "elsewhen",
        1_999,
    ),
    "4,900 parentheses": (inverse("y = " + "(" * 4_900 + "sin(time)" + ")" * 4_900), "cos(", 1),
    "4,900 calls": (inverse("y = " + "sin(" * 4_900 + "time" + ")" * 4_900), "cos(", 4_900),
    "190 blocks": (inverse("if time > 1 then " * 190 + "y = sin(time)" + "; else y = 0; end if" * 190), "cos(", 1),
    "a chain of 12,000 parameters": (
        model(
            "parameter Real p0 = 0;" + each("parameter Real p{k} = p{j} + 1;", 12_000) + "Real u;",
            "delay(u, p12000) = time;",
        ),
        "StartTime = -12000",
        1,
    ),
    "a function of 150,000 statements": (
        model(function("for i in 1:150000 loop y := t; end for;", "Integer") + "Real x[f(2)];", "x = {time, 1};"),
        "'x[2]' = 1",
        1,
    ),
}

# Each with the limit that it is past.
PAST = {
    "parentheses": (inverse("y = " + "(" * 100_000 + "time" + ")" * 100_000), "EXPRESSION_DEPTH"),
    "factors": (inverse("y = time" + "*time" * 5_001), "EXPRESSION_DEPTH"),
    "branches": (inverse("if time < 0 then y = 0; else" * 5_001 + " y = 0; end if"), "EXPRESSION_DEPTH"),
    "a matrix power": (model("Real x[2, 2] = fill(time, 2, 2)^1000000000;"), "EXPRESSION_DEPTH"),
    "blocks": (inverse("if time > 1 then " * 100_000), "BLOCK_DEPTH"),
    "classes": ("package P " * 100_000, "BLOCK_DEPTH"),
    "modifiers": (model("Real x annotation(" + "a(" * 100_000), "BLOCK_DEPTH"),
    "XML elements": ("<dae><additionalInfo>" + "<a>" * 100_000, "XML_DEPTH"),
    "dimensions": (model(f"Real x[1{', 1' * 30}];"), "DIMENSIONS"),
    "a vector": (model("Real x[1000000000];"), "ELEMENTS"),
    "a matrix": (model("parameter Integer n = 1500*2; Real x[n, n];"), "ELEMENTS"),
    "arrays together": (model("parameter Integer n = 4000000; Real x[n], y[n];"), "ELEMENTS"),
    "a range": (model("Real x = sum(1:1e15);"), "ELEMENTS"),
    "loops": (model("Real x;", "for i in 1:10000, j in 1:10000 loop x = 1; end for;"), "ELEMENTS"),
    "records": (model("record R0 Real a; end R0;" + each("record R{k} R{j} a, b; end R{k};", 40)), "ELEMENTS"),
    "a matrix product": (model("Real x = sum(ones(1000, 1000)*ones(1000, 1000));"), "EXPANSION_STEPS"),
    "an endless loop": (model(function("while true loop end while;", "Integer") + "Real x[f(1)];"), "STATEMENTS"),
    "an endless recursion": (model(function("y := f(t + 1);", "Integer") + "Real x[f(1)];"), "CALL_DEPTH"),
    "differentiations": (inverse("y = sin(time)", 201), "DIFFERENTIATIONS"),
    "der of der": (model("Real y;", "der(" * 3_000 + "y" + ")" * 3_000 + " = y;"), "DIFFERENTIATIONS"),
    "an equation's growth": (inverse("y = tan(tan(tan(time)))", 150), "DERIVATIVE_NODES"),
    "a function's growth": (inverse("y = f(time)", 30, function("y := sin(t)*cos(t);")), "DERIVATIVE_NODES"),
    "the text of a power": (model("Real x[2, 2] = [time, 1; sin(time), 2]^60;"), "EXPRESSION_CHARACTERS"),
    "the text of a product": (
        model("Real a[2, 2] = [time, 1; sin(time), 2], x[2] = " + "a*(" * 60 + "{1, 2}" + ")" * 60 + ";"),
        "EXPRESSION_CHARACTERS",
    ),
    "a string": (
        model(
            'constant String s0 = "a";'
            + each("constant String s{k} = s{j} + s{j};", 60)
            + 'Real x[if s60 < "" then 1 else 2];'
        ),
        "EXPRESSION_CHARACTERS",
    ),
}


def main(folder, *names):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    import modelica_ddae

    path = Path(folder) / "M.mo"
    for name, (text, *expected) in (WITHIN | PAST).items():
        if names and name not in names:
            continue
        path.write_text(text, encoding="utf-8")
        signal.setitimer(signal.ITIMER_PROF, SECONDS)  # its signal ends the process
        try:
            outcome = modelica_ddae.reduce(path).text.count(expected[0])
        except modelica_ddae.DdaeError as error:
            outcome = f"{error.exit_status} {error.diagnostic.position} {error.diagnostic.message}"
        left, _ = signal.setitimer(signal.ITIMER_PROF, 0)
        print(json.dumps([name, outcome, round(SECONDS - left, 1)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
