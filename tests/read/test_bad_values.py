"""A bad value gets a message with its place, and an unknown name the nearest one."""

import math

import pytest
from reduction_support import saved

from modelica_ddae import InputError, analyze
from modelica_ddae.messages.nearest import nearest


def refusal(folder, parameters_text, call="delay(speed, tau)", **options):
    """The parameters are on line 2, and the delay is on line 5."""
    text = f"model M\n{parameters_text}\nReal speed = sin(time), y;\nequation\ny = {call};\nend M;"
    with pytest.raises(InputError) as caught:
        analyze(saved(folder, text), **options)
    return caught.value.diagnostic


@pytest.mark.parametrize(
    ("declared", "call", "line", "words"),
    [
        ("", "delay(speed, -0.5)", 5, "is negative: -0.5"),
        ("parameter Real a = 1, tau = 1 - 2*a;", "delay(speed, tau)", 5, "is negative: -1"),
        ("", "delay(speed, 0/0)", 5, "0/0 is not a finite number"),
        ("", "delay(speed, 1e308*10)", 5, "not a finite number"),
        ("", "delay(speed, 1e999)", 5, "too large"),
        ("parameter Real v = 0, tau = 2/v;", "delay(speed, tau)", 2, "2/v is 2/0, which is not a finite number"),
        ("parameter Real a = sqrt(-1), tau = 2*a;", "delay(speed, tau)", 2, "the parameter a has no value"),
        ("parameter Real tau = exp(1000);", "delay(speed, tau)", 2, "not a finite number"),
        ("", "delay(speed, time/(1 - 1) + log(0), 1)", 5, "not a finite number"),
        ("", "delay(speed, time/2, 1/0)", 5, "not a finite number"),
        ("", "delay(speed, time/2, -1)", 5, "longest delay"),
        ("parameter Real tau = 2;", "delay(speed, tau, 1.5)", 5, "is 2, longer than its delayMax of 1.5"),
        ("", "delay(speed, true)", 5, "of type Boolean"),
        ("parameter Real tau;", "delay(speed, tau)", 2, "tau has no value"),
        ("parameter Real most;", "delay(speed, time/2, most)", 2, "most has no value"),
        ("parameter Real tau = a, a = 2*b, b = tau;", "delay(speed, tau)", 2, "tau depends on itself, through a, b"),
        ("parameter Real c = a, a = b + 1, b = a;", "speed", 2, "a depends on itself, through b"),
    ],
)
def test_bad_delays_and_parameters(tmp_path, declared, call, line, words):
    found = refusal(tmp_path, declared, call)
    assert words in found.message and f"M.mo:{line}:" in found.position


@pytest.mark.parametrize(
    "declared",
    [
        "parameter Real v = 0, tau = if v > 0 then 1/v else 1;",
        "parameter Boolean on = true; parameter Real r = if on then 2 else 1/tau, tau = if on then 1/r else 1;",
    ],
)
def test_a_branch_that_is_not_taken_may_be_bad(tmp_path, declared):
    assert analyze(saved(tmp_path, f"model M {declared} Real u; equation delay(u, tau) = time; end M;")).status == "ok"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (-1, "is negative"),
        (math.nan, "--set tau: nan is not a finite number"),
        (-math.inf, "--set tau: -inf is not a finite number"),
        ("1/0", "--set tau: 1/0 is not a finite number"),
        ("0,5", "--set tau: 0,5 has a comma"),
        ("twice", "tau depends on itself, through twice"),
    ],
)
def test_bad_values_from_outside(tmp_path, given, words):
    assert words in refusal(tmp_path, "parameter Real tau = 1, twice = 2*tau;", parameters={"tau": given}).message


@pytest.mark.parametrize(
    ("options", "words", "meant"),
    [
        ({"parameters": {"tua": 1}}, "--set tua: the model has no parameter tua", "tau"),
        ({"parameters": {"k": 1}}, "no parameter k", "K"),
        ({"parameters": {"length": 1}}, "no parameter length", "pipe.length"),
        ({"parameters": {"K": "2*taus"}}, "--set K: taus is not declared", "tau"),
        ({"history": {"sped": 0}}, "--history sped: the model has no variable sped", "speed"),
        ({"history": {"speed": "sin(tim)"}}, "--history speed: tim is not declared", "time"),
        ({"history": {"speed": "sine(time)"}}, "The function sine is not declared", "sin"),
    ],
)
def test_unknown_names_get_the_nearest(tmp_path, options, words, meant):
    found = refusal(tmp_path, "parameter Real tau = 1, K = 2, 'pipe.length' = 3, speeds = 4;", **options)
    assert words in found.message and found.remedy.split()[3].rstrip("?") == meant


def test_the_nearest_of_very_many_names():
    names = [f"part{k}.flange.phi" for k in range(30_000)] + ["controller.deadTime"]
    assert nearest("controler.deadtime", names)[0] == "controller.deadTime"
    assert nearest("zzz", names) == []
