"""`load`: a model is read once, and each call with other parameters gives what a fresh one would."""

import os
import pickle

import numpy as np
import pytest
from reduction_support import DATA, ROOT, SOLVABLE, saved

import modelica_ddae
from modelica_ddae import DdaeError, InputError, NotReducibleError, loading, reuse, sweep

MISMATCH = DATA / "everyday" / "Mismatch.mo"
SIZED = """model M
  parameter Integer n = 2; parameter Real k = 1; parameter Boolean more = false; final parameter Real f = 2*k;
  Real x[n] = f*(1:n)*time, y;
equation
  if more then y = 1; else y = 2; end if;
end M;"""


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def mismatched(t, tau):
    """z follows r late by tauP - tau. Before its start u is constant, and r flat to 1e-6."""
    return 1 + np.tanh(t - 8 - (tau - 2))


def test_a_sweep_across_the_delay_of_the_design(monkeypatch):
    reductions, reads = counted(monkeypatch, reuse, "transformed"), counted(monkeypatch, loading, "_read_alone")
    loaded = modelica_ddae.load(MISMATCH)
    for tau in np.linspace(1.8, 2.2, 9):
        run = loaded.simulate(parameters={"tauP": tau})
        assert abs(run["z"] - mismatched(run.time, tau)).max() < 1e-4 and run.parameters["tauP"] == tau
    assert len(reads) == 1 and len(reductions) <= 3


def test_the_start_time_follows_the_delay(monkeypatch):
    reductions = counted(monkeypatch, reuse, "transformed")
    loaded = modelica_ddae.load(ROOT / "example_models" / "Feedforward.mo", inputs={"setpoint": "time"})
    for tau, gain in ((0.5, 3), (1.25, 2), (0.1, 7)):
        run = loaded.simulate(parameters={"tau": tau, "K": gain}, start_time=0)
        ahead = run.time + tau
        assert run["u"] == pytest.approx((ahead + 1 - np.exp(-ahead)) / gain, abs=1e-5)
    assert len(reductions) == 1


def outcome(call):
    try:
        return call()
    except DdaeError as error:
        return error.diagnostic.code


@pytest.mark.parametrize("name", SOLVABLE)
def test_other_values_give_what_a_fresh_call_gives(name):
    path = DATA / "acceptance" / f"{name}.mo"
    inputs = {each.name: "sin(time)" for each in loading.load(path).model.variables if each.causality == "input"}
    loaded = modelica_ddae.load(path, inputs=inputs, stop_time=1.5, intervals=30)
    loaded.simulate()
    reals = [(key, value) for key, value in loaded.parameters.items() if isinstance(value, float)]
    for change in [{key: factor * value} for key, value in reals[:3] for factor in (1.37, 0)]:
        kept = outcome(lambda change=change: loaded.simulate(parameters=change))
        options = {"inputs": inputs, "stop_time": 1.5, "intervals": 30, "parameters": change}
        fresh = outcome(lambda options=options: modelica_ddae.simulate(path, **options))
        if isinstance(fresh, str):
            assert kept == fresh, change
        else:
            assert all(kept[each] == pytest.approx(fresh[each], rel=1e-4, abs=1e-4) for each in fresh), change
            assert {d for d in kept.diagnostics if d.severity != "note"} == {
                d for d in fresh.diagnostics if d.severity != "note"
            }


def test_the_rank_and_the_stability_are_checked_for_each_value(tmp_path):
    text = """model M parameter Real zero = -1, gain = 1; Real x(start = 0, fixed = true), u, y = sin(time);
      equation der(x) = zero*x + y; x = gain*delay(u, 0.5); end M;"""
    loaded = modelica_ddae.load(saved(tmp_path, text))
    for zero, codes in ((-1, []), (2, ["unstable_inverse"]), (-3, [])):
        assert [each.code for each in loaded.simulate(parameters={"zero": zero}).diagnostics] == codes
    with pytest.raises(NotReducibleError):
        loaded.simulate(parameters={"gain": 0})


def test_a_size_or_a_branch_has_the_model_read_again(tmp_path, monkeypatch):
    reads = counted(monkeypatch, loading, "_read_alone")
    loaded = modelica_ddae.load(path := saved(tmp_path, SIZED), parameters={"k": 3})
    path.unlink()
    assert [loaded.simulate(parameters={"n": 3, "k": k})["x[3]"][-1] for k in (1, 2)] == [6, 12]
    assert loaded.simulate(parameters={"more": True})["y"][0] == 1
    assert (loaded.simulate()["x[2]"][-1], loaded.parameters["f"], len(reads)) == (12, 6, 3)
    for parameters, words in (
        ({"f": 1}, "f is final"),
        ({"kk": 1}, "no parameter kk"),
        ({"k": "f"}, "depends on itself"),
    ):
        with pytest.raises(InputError, match=words):
            loaded.simulate(parameters=parameters)


def test_omc_flattens_again_only_for_what_it_has_evaluated(omc, tmp_path, monkeypatch):
    text = """model M
      model Part parameter Real gain = 1; parameter Integer n = 1; Real y = gain*sum(fill(time, n)); end Part;
      parameter Real k = 2, a = 1, c = 1; parameter Real b = 2*a annotation(Evaluate = true);
      Part part(gain = k, n = integer(c));
      Real z = a + b + c;
    end M;"""
    flattenings = counted(monkeypatch, loading, "flatten")
    loaded = modelica_ddae.load(saved(tmp_path, text))
    assert [loaded.simulate(parameters=each)["part.y"][-1] for each in ({"k": 5}, {"part.gain": 7})] == [5, 7]
    assert len(flattenings) == 1
    assert loaded.simulate(parameters={"a": 2})["z"][0] == 7
    assert [loaded.simulate(parameters={"c": 3, "k": k})["part.y"][-1] for k in (1, 2)] == [3, 6]
    assert len(flattenings) == 3


def test_every_verb_is_a_method():
    loaded = modelica_ddae.load(MISMATCH, parameters={"tau": 1})
    assert loaded.analyze(parameters={"tauP": 1}).lead_in == 1 == loaded.reduce().analysis.lead_in
    assert loaded.reduce().text == modelica_ddae.reduce(MISMATCH, parameters={"tau": 1}).text
    assert loaded.verify(parameters={"tau": 1.5}).passed
    assert loaded.linearize().roots[0] == pytest.approx(-0.2)
    with pytest.raises(TypeError, match="model_class"):
        loaded.simulate(model_class="Other")


@pytest.mark.parametrize(("jobs", "method"), [(1, "spawn"), (2, "spawn"), (2, sweep.START_METHOD)])
def test_a_failed_run_does_not_end_a_sweep(jobs, method, monkeypatch):
    monkeypatch.setattr(sweep, "START_METHOD", method)
    seen, sets = [], [{"tauP": 1.8}, {"tauP": -1}, {"tau": 2, "tauP": 2.2}]
    runs = modelica_ddae.load(MISMATCH).sweep(sets, jobs=jobs, progress=lambda *counts: seen.append(counts))
    assert isinstance(runs[1], InputError) and seen == [(1, 3), (2, 3), (3, 3)]
    assert [abs(runs[k]["z"] - mismatched(runs[k].time, sets[k]["tauP"])).max() < 1e-4 for k in (0, 2)] == [True, True]


@pytest.mark.skipif(sweep.START_METHOD != "fork", reason="gives a local function to the workers")
def test_a_process_that_dies_takes_only_its_own_run(tmp_path, capsys):
    text = "model M parameter Real tau = 1; input Real v; Real u; equation delay(u, tau) = v; end M;"
    loaded = modelica_ddae.load(saved(tmp_path, text), inputs={"v": lambda t: os._exit(9) if t > 5 else t})
    runs = loaded.sweep([{"tau": tau} for tau in (1, 7, 2, 3, 8, 0.5)], jobs=2, progress=True)
    firsts = [run.diagnostic.code if isinstance(run, DdaeError) else round(run["u"][0], 6) for run in runs]
    assert firsts == [1, "worker", 2, 3, "worker", 0.5] and capsys.readouterr().err.endswith("6 of 6 runs have ended\n")


def test_a_sweep_of_the_roots_and_wrong_sweeps(tmp_path):
    text = "model M parameter Real k = 1; Real x; equation der(x) = -k*delay(x, 1); end M;"
    loaded = modelica_ddae.load(saved(tmp_path, text))
    assert [each.stable for each in loaded.sweep([{"k": 1.5}, {"k": 1.6}], verb="linearize")] == [True, False]
    assert loaded.sweep([]) == []
    with pytest.raises(TypeError, match="output"):
        loaded.sweep([{}], output="r.csv")


def test_a_result_is_a_dictionary_with_parameters_and_units(tmp_path):
    text = """model M parameter Real k(unit = "m/s") = 2, p(fixed = false); parameter Boolean on = true;
      parameter String label = "a"; Real x(unit = "m") = k*time; initial equation p = 3*k; end M;"""
    run = pickle.loads(pickle.dumps(modelica_ddae.simulate(saved(tmp_path, text), intervals=2)))
    assert {name: column.tolist() for name, column in dict(run).items()} == {"time": [0, 0.5, 1], "x": [0, 1, 2]}
    assert run.parameters == {"k": 2, "p": 6, "on": True, "label": "a"} and run.parameters["on"] is True
    assert run.units == {"time": "s", "k": "m/s", "x": "m"} and run in {run}
    with pytest.raises(TypeError, match="cannot be changed"):
        run["y"] = run["x"]
    frame = pytest.importorskip("pandas").DataFrame(run)
    assert frame.set_index("time")["x"].to_dict() == {0: 0, 0.5: 1, 1: 2}
