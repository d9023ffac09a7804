"""The package inside another program: it leaves the interpreter alone, pickles, and works from several threads."""

import gc
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from reduction_support import DATA, SOLVABLE, saved

import modelica_ddae
from modelica_ddae.cli import main
from modelica_ddae.engine.integration.history import History
from modelica_ddae.model import expression, workspace

INVERSE, SINGULAR = DATA / "acceptance" / "DeadTimeInverse.mo", DATA / "acceptance" / "StartLoop.mo"
FED = "model M input Real u; Real x(start = 0, fixed = true); equation der(x) = delay(u, 0.5); end M;"


def settings():
    return gc.isenabled(), sys.getrecursionlimit()


def told(analysis):
    return str(analysis), analysis.to_json(), analysis._repr_html_(), analysis.trace, analysis.equations


def test_a_call_collects_only_what_it_has_made(monkeypatch):
    """So its time does not depend on how many objects the caller has."""
    generations = []
    monkeypatch.setattr(workspace, "_nodes_kept", 0)
    monkeypatch.setattr(gc, "collect", lambda generation=2: generations.append(generation))
    before = settings()
    modelica_ddae.reduce(INVERSE)
    assert generations == [0] and settings() == before


def test_the_nodes_of_models_that_are_gone_do_not_pile_up(tmp_path, monkeypatch, reports):
    monkeypatch.setattr(workspace, "_GROWTH", 0)

    def nodes_after(number):
        modelica_ddae.reduce(saved(tmp_path, f"model M Real x{number}[200] = (1:200)*time*{number}; end M;"))
        reports.check()  # which lets go of the analysis
        gc.collect()
        return expression.node_count()

    counts = [nodes_after(number) for number in range(2, 10)]
    assert max(counts[2:]) - counts[2] < 200


@pytest.mark.parametrize("collects", [True, False])
def test_a_callback_runs_with_the_callers_settings(collects, tmp_path):
    seen = set()
    (gc.enable if collects else gc.disable)()
    try:
        own = settings()
        result = modelica_ddae.simulate(saved(tmp_path, FED), inputs={"u": lambda time: seen.add(settings()) or time})
        assert seen == {own} == {settings()}
    finally:
        gc.enable()
    assert result["x"][-1] == pytest.approx(0.125, abs=1e-6)


def test_the_command_collects_cycles_while_the_engine_runs(tmp_path):
    """Otherwise each restart of the integrator would stay in memory."""
    program = (
        "import gc; from modelica_ddae.cli import script; from modelica_ddae.engine import Integration; "
        "run = Integration.run; Integration.run = lambda self: print(gc.isenabled(), flush=True) or run(self); script()"
    )
    command = [sys.executable, "-c", program, "simulate", str(INVERSE), "-o", str(tmp_path / "run.csv")]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[0] == "True"


@pytest.mark.parametrize("options", [{}, {"trace": True}, {"why": "u"}])
def test_an_analysis_pickles(options):
    analysis = modelica_ddae.analyze(INVERSE, **options)
    copied = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(analysis))))
    assert copied == analysis and told(copied) == told(analysis)


def test_runs_and_their_checks_pickle():
    run, check = modelica_ddae.simulate(INVERSE), modelica_ddae.verify(INVERSE)
    assert pickle.loads(pickle.dumps(run)).to_csv() == run.to_csv()
    assert pickle.loads(pickle.dumps(check)).to_json() == check.to_json()


def test_a_process_pool_gives_results_and_errors():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert told(pool.submit(modelica_ddae.analyze, INVERSE).result()) == told(modelica_ddae.analyze(INVERSE))
        assert pool.submit(modelica_ddae.reduce, INVERSE).result().text == modelica_ddae.reduce(INVERSE).text
        refusal, fault = (pool.submit(modelica_ddae.reduce, path).exception() for path in (SINGULAR, "missing.mo"))
    with pytest.raises(modelica_ddae.NotReducibleError) as raised:
        modelica_ddae.reduce(SINGULAR)
    assert type(refusal) is raised.type and str(refusal) == str(raised.value)
    assert told(refusal.analysis) == told(raised.value.analysis)
    assert isinstance(fault, modelica_ddae.InputError) and fault.exit_status == 2 and "missing.mo" in str(fault)


def test_several_threads_get_what_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(workspace, "_GROWTH", 0)
    fed, before, interval = saved(tmp_path, FED), settings(), sys.getswitchinterval()

    def work(name):
        reduction = modelica_ddae.reduce(DATA / "acceptance" / f"{name}.mo")
        return reduction.text, str(reduction.analysis), modelica_ddae.simulate(fed, inputs={"u": np.cos}).to_csv()

    alone = list(map(work, SOLVABLE[:12]))
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, SOLVABLE[:12])) == alone
    finally:
        sys.setswitchinterval(interval)
    assert settings() == before


@pytest.mark.parametrize("method", ["read", "recall", "append"])
@pytest.mark.parametrize("fault", [IndexError, ValueError])
def test_a_fault_of_the_engine_is_not_blamed_on_the_model(method, fault, tmp_path, monkeypatch, capsys):
    """`recall` is called by the model's own code. The faulty function stands in the engine's module."""
    namespace = dict(vars(sys.modules[History.__module__]), fault=fault)
    exec("def broken(*arguments): raise fault('planted')", namespace)
    monkeypatch.setattr(History, method, namespace["broken"])
    main(["simulate", str(saved(tmp_path, "model M Real y = delay(time, 0.1) + delay(time, time/2, 1); end M;"))])
    said = capsys.readouterr().err
    assert "[internal]" in said and "[evaluation]" not in said
