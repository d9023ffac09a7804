"""Fuzz one reader with atheris: python fuzz/run.py text|xml|tables FOLDER [SECONDS]

FOLDER keeps the corpus between runs. The run goes on after a fault, and saves the smallest input of each kind, with its
traceback, in FOLDER/faults. The exit status is 1 if there was any.

The limits on size are lowered, so that an input which takes long has found a way round them.

`text` and `xml` run as far as the scalar model, and `tables` (text and MAT) as far as the interpolated input. A fault
is any exception but a refusal, a refusal with no place, a Python warning, more than 1.5 GB, or 10 s of CPU time for one
input. Each kind of fault that was found is a test.
"""

import os
import random
import resource
import signal
import sys
import time
import traceback
import warnings
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
UNUSED = [f"modelica_ddae.{part}" for part in ("engine", "explain", "openmodelica", "structure", "transform", "write")]
with atheris.instrument_imports(include=["modelica_ddae"], exclude=UNUSED, enable_loader_override=False):
    import readers

    from modelica_ddae.model import limits
    from modelica_ddae.model.workspace import workspace

MEMORY = 1_500_000_000
HANG = 10  # seconds of CPU time for one input


class Hang(BaseException):
    pass


def on_timer(*_):
    raise Hang


class Campaign:
    def __init__(self, reader, folder, seconds):
        self.reader = reader
        self.folder = folder / "faults"
        self.folder.mkdir(parents=True, exist_ok=True)
        self.start, self.seconds = time.monotonic(), seconds
        self.executions = 0
        self.smallest = {}

    def execute(self, data):
        signal.setitimer(signal.ITIMER_PROF, HANG)
        try:
            readers.attempt(self.reader, data)
        except (Exception, Hang) as error:
            signal.setitimer(signal.ITIMER_PROF, 0)
            self.record(data, error)
        signal.setitimer(signal.ITIMER_PROF, 0)
        self.executions += 1
        if self.executions % 500 == 0:
            with workspace(release=True):  # leaving it frees the nodes
                pass
        if (wall := time.monotonic() - self.start) > self.seconds:
            print(f"{self.reader}: {self.executions} executions in {wall:.0f} s, {time.process_time():.0f} s of CPU")
            print(f"{len(self.smallest)} kinds of fault", *self.smallest, sep="\n", flush=True)
            os._exit(bool(self.smallest))  # libFuzzer would end the process with a status of its own

    def record(self, data, error):
        cause = error.__context__ if isinstance(error, AssertionError) and error.__context__ else error
        frames = traceback.extract_tb(cause.__traceback__)
        last = next((frame for frame in reversed(frames) if "modelica_ddae" in frame.filename), frames[-1])
        kind = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
        if len(data) < self.smallest.get(kind, len(data) + 1):
            self.smallest[kind] = len(data)
            (self.folder / kind).write_bytes(data)
            (self.folder / f"{kind}.txt").write_text("".join(traceback.format_exception(error, limit=-12)))

    def mutate(self, data, longest, seed):
        generator = random.Random(seed)
        if generator.random() < (0.5 if self.reader == "tables" else 0.15):
            return atheris.Mutate(data, longest)
        return readers.mutate(self.reader, data, generator)[:longest]


def main(reader, folder, seconds="1200"):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, on_timer)
    warnings.simplefilter("error")
    for name, value in readers.LOWERED.items():
        setattr(limits, name, value)
    corpus = Path(folder) / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(readers.seeds(reader)):
        (corpus / f"seed-{number}").write_bytes(seed)
    campaign = Campaign(reader, Path(folder), float(seconds))
    options = ["-max_len=6000", "-mutate_depth=2", "-timeout=300", f"-artifact_prefix={campaign.folder}/"]
    atheris.Setup([sys.argv[0], str(corpus), *options], campaign.execute, custom_mutator=campaign.mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in readers.READERS:
        sys.exit(__doc__)
    main(*sys.argv[1:])
