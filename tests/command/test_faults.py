"""A full disk, a read-only folder, a closed pipe and signals, each on the real program."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from command_support import COMMAND, INVERSE, KINKED, acceptance, contents, on_linux, program
from omc_support import is_running, wait_for
from reduction_support import saved
from tool_support import need

pytestmark = [on_linux, pytest.mark.usefixtures("here")]
HANG = 'sleep 200 & echo $PPID $$ $! > "$HERE/new.$$"; mv "$HERE/new.$$" "$HERE/pids.$$"; wait'
LONG_TABLE = ("simulate", INVERSE, "--intervals", 5000)


def one_error(ended):
    lines = [line for line in ended.stderr.splitlines() if not line.startswith("  ")]
    assert len(lines) == 1, ended.stderr
    return ended.returncode, lines[0]


@contextmanager
def started(*arguments):
    """In a process group of its own, as a shell starts it."""
    command = ["env", "--default-signal", *COMMAND, *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("arguments", [("reduce", INVERSE), ("--help",)])
def test_standard_output_on_a_full_disk(arguments):
    with open("/dev/full", "w") as full:
        ended = program(*arguments, stdout=full)
    assert one_error(ended) == (2, "error: Cannot write to standard output: No space left on device. [output]")


def test_an_output_on_a_full_disk(run):
    status, _, said = run("reduce", INVERSE, "-o", "/dev/full")
    assert (status, "No space left on device" in said, "Free some space" in said) == (2, True, True)


def test_a_disk_that_fills_up_half_way_leaves_all_earlier_outputs(here, run):
    """A limit on the size of files stands in for it: the new plot fits, and the table does not."""
    need("prlimit")
    assert run("simulate", INVERSE, "--set", "K=1", "-o", "r.csv", "--plot", "r.svg")[0] == 0
    before = contents()
    ended = program(*LONG_TABLE, "-o", "r.csv", "--plot", "r.svg", before=["prlimit", "--fsize=200000"])
    assert one_error(ended) == (2, "error: Cannot write r.csv: File too large. [output]")
    assert contents() == before


@pytest.mark.parametrize("shell", ["", "exit 1"])
def test_a_full_temporary_disk_is_named_whatever_omc_says(shell, fake_omc, scratch, run, monkeypatch):
    usage = shutil.disk_usage(scratch)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(used=usage.total, free=0))
    status, _, said = run("reduce", INVERSE, "--check", "--omc", fake_omc(shell=shell).path, "-o", "out.mo")
    assert (status, contents(), list(scratch.iterdir())) == (3, {}, [])
    assert f"temporary folder {scratch} is full" in said


def test_messages_that_cannot_be_given_change_nothing(here):
    with open("/dev/full", "w") as full:
        assert program("reduce", saved(here, KINKED), "-o", "out.mo", stderr=full).returncode == 0
    assert Path("out.mo").read_text().endswith("end Kinked;\n")


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        ("locked/old.mo", "Permission denied"),
        ("locked/new.mo", "its folder is read-only"),
        ("locked/new/", "Permission denied"),
        ("kept.mo", "it is read-only"),
    ],
)
def test_read_only_places(output, reason, here):
    """Root runs the command without its right to ignore permissions."""
    as_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    need(*as_user[:1])
    (here / "locked").mkdir()
    saved(here, "earlier", "locked/old.mo")
    saved(here, "earlier", "kept.mo").chmod(0o444)
    (here / "locked").chmod(0o555)
    if subprocess.run([*as_user, "sh", "-c", "! test -w locked"], check=False).returncode:
        pytest.skip("this user cannot give up the right to write anywhere")
    before = contents()
    ended = program("reduce", INVERSE, "-o", output, before=as_user)
    assert one_error(ended) == (2, f"error: Cannot write {output}: {reason}. [output]")
    assert contents() == before


@pytest.mark.parametrize(
    "arguments",
    [
        ("--help",),
        ("reduce", INVERSE),
        ("reduce", INVERSE, "-o", "/dev/stdout"),
        ("analyze", "Plain.mo", INVERSE, "-j", 2),
    ],
)
def test_a_pipe_that_is_closed_already(arguments, here):
    saved(here, "model Plain Real x = time; end Plain;", "Plain.mo")
    reader, writer = os.pipe()
    os.close(reader)
    ended = program(*arguments, stdout=writer)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, "")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_leaves_after_one_line(unbuffered, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    with started(*LONG_TABLE) as process:
        assert process.stdout.readline() == "time,r,y,u,z\n"
        process.stdout.close()
        assert (process.wait(120), process.stderr.read()) == (141, "")


def test_standard_output_that_is_not_open():
    ended = program("reduce", INVERSE, before=["sh", "-c", 'exec "$@" >&-', "sh"])
    assert one_error(ended) == (2, "error: Cannot write to standard output: it is closed. [output]")


def test_dev_stdout_adds_to_a_log(here):
    with saved(here, "earlier\n", "log").open("a") as log:
        assert program("reduce", INVERSE, "-o", "/dev/stdout", stdout=log).returncode == 0
    assert Path("log").read_text() == "earlier\n" + program("reduce", INVERSE).stdout


def test_ctrl_c_during_a_run(here):
    saved(here, "earlier", "r.csv")
    os.mkfifo("M.mo")
    with started("simulate", "M.mo", "--stop-time", "1e9", "-o", "r.csv") as process:
        Path("M.mo").write_text(INVERSE.read_text())  # returns once the command reads
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        os.killpg(process.pid, signal.SIGINT)
        assert (*process.communicate(timeout=120), process.returncode) == ("", "Interrupted.\n", 130)
    assert contents() == {"r.csv": b"earlier"}


@pytest.mark.parametrize(
    ("count", "send", "name"),
    [
        (1, "killpg", "SIGINT"),
        (3, "killpg", "SIGINT"),
        (3, "kill", "SIGINT"),
        (3, "kill", "SIGTERM"),
        (3, "killpg", "SIGHUP"),
    ],
)
def test_a_signal_while_omc_runs_leaves_nothing_behind(count, send, name, fake_omc, scratch, tmp_path, here):
    models = acceptance("Echo", "Retarded", "PureShift")[:count]
    (here / "out").mkdir()
    saved(here, "earlier", "out/Echo.mo")
    omc, number = fake_omc(shell=HANG).path, getattr(signal, name)
    with started("reduce", *models, "-o", "out/", "-j", 2, "--check", "--omc", omc, "--depfile", "out/d") as process:
        wait_for(lambda: len(list(tmp_path.glob("pids.*"))) == min(count, 2))
        for _ in range(2):  # an impatient user
            getattr(os, send)(process.pid, number)
        ending = ("Interrupted.\n", 130) if name == "SIGINT" else ("", -number)
        assert (*process.communicate(timeout=120), process.returncode) == ("", *ending)
    pids = [path.read_text().split() for path in tmp_path.glob("pids.*")]
    assert len(pids) == min(count, 2)
    wait_for(lambda: not any(is_running(pid) for group in pids for pid in group))
    assert (contents("out"), list(scratch.iterdir())) == ({"Echo.mo": b"earlier"}, [])


def test_a_worker_that_is_killed_fails_only_its_model():
    os.mkfifo("Stuck.mo")
    with started("reduce", "Stuck.mo", *acceptance("Echo"), "-o", "out") as process, open("Stuck.mo", "w"):
        stats = (path for path in Path("/proc").glob("[0-9]*/stat") if is_running(path.parent.name))
        (worker,) = (int(path.parent.name) for path in stats if _parent(path) == process.pid)
        os.kill(worker, signal.SIGKILL)
        said = process.communicate(timeout=120)[1]
    assert said.startswith("Stuck.mo: error: The process for this model was ended by a signal (Killed). [worker]")
    assert (process.returncode, list(contents("out"))) == (1, ["Echo.mo"])


def _parent(stat):
    try:
        return int(stat.read_text().rpartition(")")[2].split()[1])
    except OSError:
        return None
