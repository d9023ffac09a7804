"""The output interval, the step limit and the tolerance, and a warning where no settings would do.

The interval is at most:

- 1/5,000 of the run, and 1/10 of each delay and of each transport's passage at the start;
- 0.03 rad of a sine of `time` that goes into a delay, and 0.0005 rad where there is a `spatialDistribution`, which omc
  passes on one interval off;
- 0.03 rad of an oscillation of the equations before a delay, less if it rings for long, and 0.09 of their time
  constants;
- a quarter of a clock's period, over one more than the number of delay times, if its ticks could fill a buffer.

Among the round numbers below these bounds, one is taken that divides the delays and leaves room in omc's buffers. The
user's own interval is divided into whole parts.

The warning `too_many_intervals` comes if a delay would get fewer than 4 points, or a lasting oscillation a fifth of
those that it needs. `below_resolution` is for a delay that is shorter than 0.4 ns and yet not negligible against the
run, and `omc_buffer` for a delay time that makes omc's buffer grow at any interval that would do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import Diagnostic, Position, warning
from ...messages.phrases import shortened
from ...model.flat import Model
from .delays import LEAST_DELAY, SPARE_POINTS, DelayTime, buffer_room, place_of
from .request import Asked
from .time_scales import Motion, TimeScales

BEYOND_SETTINGS = ("too_many_intervals", "below_resolution", "delay_outgrows_time", "omc_buffer")  # the warnings
POINTS_PER_DELAY = 10
POINTS_PER_DELAY_IN_A_BLOCK = 100  # that a delay keeps if it is shortened, as the signals may get faster with it
_FEWEST_POINTS_PER_DELAY = 4
_INTERVALS = 5000  # in a run, unless something needs more
_DEFAULT_INTERVALS = 500  # of Modelica tools
_MOST_INTERVALS = 200_000
_MOST_VALUES = 250_000_000  # in the tool's result, which is then 2 GB
_TOLERANCE = 1e-8
_PHASE = 0.03  # rad between two points: a straight line through them misses a sine by 1e-4 of its amplitude
SAME_TIME = 1e-10  # s; omc's buffers take two points for one if they are this close in time, and in value
_FINEST = 2e-12  # s; they take points that are closer than 1e-12 s for a jump
_TRANSPORT_PHASE = 5e-4  # rad between two points, as omc's spatialDistribution is off by one interval
_TRANSPORT_INTERVALS = 50_000  # at most, for the sake of a transient
_NEGLIGIBLE = 1e-12  # of the run
_ROUNDING = 1e-9  # the share by which a computed time may miss a bound and still meet it
_DIVIDES = 1e-6  # of an interval; a smaller remainder comes from rounding
_SHARE_FOR_EVENTS = 1.2
_FEW_POINTS = 170  # for which that share leaves room in the smallest buffer
_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.125, 4, 5, 6.25, 8)  # each divides a power of ten


@dataclass(frozen=True)
class SolverSettings:
    """What the written model asks of the tool that runs it. `reason` says what has decided the interval."""

    interval: float
    max_step: float
    tolerance: float
    intervals: int
    reason: str
    has_clock: bool = False

    def __str__(self) -> str:
        return f"interval {self.interval:g}, steps up to {self.max_step:g}, tolerance {self.tolerance:g}"


class _Need(NamedTuple):
    """A demand on the interval: `wanted` gives an error of about 1e-4, and one above `enough` is of no use.

    `cause` begins the warning for that case. Without one, the need is dropped in silence.
    """

    wanted: float
    enough: float
    reason: str
    cause: str = ""
    place: Position | DelayTime | None = None


def is_negligible(delay: DelayTime, asked: Asked) -> bool:
    """Tells whether a delay is too short for omc, and so short against the run that it counts as none."""
    return delay.is_known and delay.longest < min(LEAST_DELAY, _NEGLIGIBLE * asked.run)


def choose_settings(
    delays: Sequence[DelayTime], scales: TimeScales, asked: Asked, overrides: Mapping[str, float], original: Model
) -> tuple[SolverSettings, tuple[Diagnostic, ...]]:
    run, times = asked.run, [delay for delay in delays if not is_negligible(delay, asked)]
    most = min(max(_MOST_VALUES // max(len(original.variables), 1), _INTERVALS), _MOST_INTERVALS)
    finest = min(max(run / most, _FINEST), run / _DEFAULT_INTERVALS)
    needs = [*_delay_needs(times, finest), *(_transit_need(transit) for transit in scales.transits)]
    needs += [_motion_need(motion, run) for motion in scales.motions if motion.rate]
    if scales.transits:
        needs += [_carried_need(motion, run) for motion in scales.motions if motion.rate]
    crowding = 2 * scales.tick_rate * (1 + len(times))  # each tick is an event, and one more behind each delay
    needs += _crowding_need(times, crowding)
    met = [need._replace(wanted=max(need.wanted, finest)) for need in needs if need.enough >= finest]
    if "Interval" in overrides:
        interval, reason = overrides["Interval"], "--experiment sets it"
    else:
        of_run = _run_needs([*(delay.longest for delay in times), *scales.transits], asked, finest)
        interval, reason = _interval([*of_run, *met], times, asked, crowding)
    shortest = [*(delay.shortest for delay in times), *scales.transits]
    max_step = overrides.get("maxStepSize") or _max_step(shortest, asked, interval)
    tolerance = overrides.get("Tolerance") or min(_TOLERANCE, asked.tolerance or 1)
    settings = SolverSettings(interval, max_step, tolerance, max(round(min(run / interval, 1e18)), 1), reason)
    return settings, (*_unresolved(needs, interval, run, original), *_buffer_faults(times, interval, original))


def _run_needs(lengths: Sequence[float], asked: Asked, finest: float) -> Iterator[_Need]:
    """Yields the needs of the run itself. Without a stop time, it lasts at least as long as the shortest delay."""
    if asked.interval:
        yield _Need(asked.interval, asked.interval, "the model's experiment asks for it")
    length = asked.run if asked.has_stop else max(asked.run, min(filter(math.isfinite, lengths), default=0.0))
    coarsest = asked.run / _DEFAULT_INTERVALS
    wanted = min(max(length / _INTERVALS, finest), coarsest)
    yield _Need(wanted, coarsest, "omc joins a delay's stored points by straight lines")


def _delay_needs(times: Sequence[DelayTime], finest: float) -> Iterator[_Need]:
    """Yields the needs of the shortest delay, and of the shortest that an interval can follow. They imply the others.

    A delay that varies may be short for a while, as omc solves it together with its input.
    """

    def length_of(delay: DelayTime) -> float:
        return delay.shortest if delay.shortest >= POINTS_PER_DELAY * finest else delay.longest

    followed = [delay for delay in times if length_of(delay) / _FEWEST_POINTS_PER_DELAY >= finest]
    for delay in dict.fromkeys(min(each, key=length_of) for each in (times, followed) if each):
        length, name = length_of(delay), shortened(delay.name, 60)
        cause = f"The delay time {name} is {'at most ' * delay.varies}{length:g} s"
        reason = f"the delay time {name} needs {POINTS_PER_DELAY} points"
        yield _Need(length / POINTS_PER_DELAY, length / _FEWEST_POINTS_PER_DELAY, reason, cause, delay)


def _crowding_need(times: Sequence[DelayTime], crowding: float) -> Iterator[_Need]:
    """Events add `crowding` points to a buffer in each second, most of them only once it can no longer grow safely.
    There is room for them if they are few against the output points.
    """
    if any(delay.widest_span * crowding > _FEW_POINTS for delay in times):
        yield _Need(0.5 / crowding, 1 / crowding, "omc's buffers need room for the ticks of the clocks")


def _transit_need(transit: float) -> _Need:
    reason = f"a transport in {transit:.3g} s needs {POINTS_PER_DELAY} points"
    cause = f"At the start, a spatialDistribution passes its values on in {transit:.3g} s"
    return _Need(transit / POINTS_PER_DELAY, transit / _FEWEST_POINTS_PER_DELAY, reason, cause)


def _motion_need(motion: Motion, run: float) -> _Need:
    """Returns a motion's need. An error in a loop that rings adds up for as long as the loop remembers it."""
    speed, frequency, decay = abs(motion.rate), motion.rate.imag, abs(motion.rate.real)
    if motion.source:
        what, wanted = motion.source, _PHASE / speed
    elif frequency > decay:
        what, wanted = "an oscillation", _PHASE / speed / math.sqrt(max(frequency / max(decay, 1 / run), 1))
    else:
        return _Need(3 * _PHASE / speed, 1 / speed, f"a transient of {1 / speed:.3g} s goes into a delay")
    reason = f"{what} with a period of {math.tau / frequency:.3g} s goes into a delay"
    lasts = decay * run < 100
    return _Need(wanted, 5 * wanted, reason, f"In this model, {reason}" if lasts else "", motion.position)


def _carried_need(motion: Motion, run: float) -> _Need:
    """Returns a motion's need in a model with a `spatialDistribution`, whose error is of the first order."""
    wanted = _TRANSPORT_PHASE / abs(motion.rate)
    if not motion.source:
        reason = "omc's spatialDistribution is off by one interval"
        return _Need(max(wanted, run / _TRANSPORT_INTERVALS), run / _DEFAULT_INTERVALS, reason)
    reason = f"{motion.source} goes into a spatialDistribution, which in omc is off by one interval"
    return _Need(wanted, 2 * wanted, reason, f"In this model, {reason}", motion.position)


def _interval(needs: Sequence[_Need], times: Sequence[DelayTime], asked: Asked, crowding: float) -> tuple[float, str]:
    """Chooses an interval just below what is wanted, which suits omc's buffers and divides the delays. A delay of whole
    intervals reads stored points, so that a signal which goes round a loop many times is not smeared.
    """
    wanted, _, reason, *_ = min(needs, key=lambda need: need.wanted)
    spans = np.unique(_spans(times), axis=0)
    lengths = sorted({delay.longest for delay in times if not delay.varies})[:20]

    def faults(interval: float) -> tuple[int, ...]:
        shares = 1, max(1 + crowding * interval, _SHARE_FOR_EVENTS), _SHARE_FOR_EVENTS
        return tuple(int(_overflows(spans, interval, share).sum()) for share in shares)

    def merit(interval: float) -> tuple[object, ...]:
        return faults(interval), sum(not _divides(interval, length) for length in lengths), -interval

    best = min(_candidates(min(max(wanted / 3.01, _FINEST), wanted / 1.3), wanted, asked), key=merit)
    if faults(best)[0]:
        coarser = _candidates(wanted, min(need.enough for need in needs), asked)
        if fitting := [interval for interval in coarser if not faults(interval)[0]]:
            best = min(fitting, key=lambda interval: (faults(interval), interval))
            reason = "omc's buffer for a delay time that varies holds no more points"
    return best, reason


def _candidates(least: float, most: float, asked: Asked) -> list[float]:
    """Returns round intervals, or else whole parts of the one that the user asked for, so that those rows stay."""
    most *= 1 + _ROUNDING
    if asked.interval:
        fewest = math.ceil(asked.interval / most)
        counts = {fewest, 2 * fewest, *(round(asked.interval / number) for number in _round_numbers(least, most))}
        counts |= set(range(fewest, min(3 * fewest, 30) + 1))
        parts = [asked.interval / count for count in sorted(counts) if count >= fewest]
        return [part if part == asked.interval else float(f"{part:.15g}") for part in parts if part >= least]
    return _round_numbers(least, most)


def _round_numbers(least: float, most: float) -> list[float]:
    powers = range(math.floor(math.log10(least)), math.floor(math.log10(most)) + 1)
    numbers = [float(f"{digits}e{power}") for power in powers for digits in _ROUND_NUMBERS]
    return [number for number in numbers if least <= number <= most]


def _divides(interval: float, length: float) -> bool:
    return abs(math.remainder(length, interval)) < _DIVIDES * interval


def suits_buffers(times: Sequence[DelayTime], interval: float) -> bool:
    """Whether omc's buffers have room for the delay times at this interval."""
    return not _overflows(_spans(times), interval).any()


def _spans(times: Sequence[DelayTime]) -> NDArray[np.float64]:
    return np.array([(delay.first_span, delay.widest_span) for delay in times], dtype=float).reshape(-1, 2)


def _overflows(spans: NDArray[np.float64], interval: float, share: float = 1) -> NDArray[np.bool_]:
    return share * spans[:, 1] / interval + 1 + SPARE_POINTS > buffer_room(spans[:, 0] / interval)


def _max_step(lengths: Sequence[float], asked: Asked, interval: float) -> float:
    """Chooses a step limit that keeps a step within the stored past or, failing that, within one interval."""
    limits = [max(length / 2, interval) for length in lengths]
    limit = min([*limits, max(asked.run / _DEFAULT_INTERVALS, interval)])
    return min(_round_numbers(limit / 2, limit * (1 + _ROUNDING))[-1], asked.max_step or math.inf)


def _unresolved(needs: Sequence[_Need], interval: float, run: float, original: Model) -> Iterator[Diagnostic]:
    """Yields at most one warning, for the need that the interval misses by most."""

    def least(need: _Need) -> float:
        """At an event, omc drops the oldest `SAME_TIME` of a delay's past, whatever the interval."""
        return SAME_TIME if isinstance(need.place, DelayTime) else _FINEST

    missed = [need for need in needs if need.cause and need.enough < max(interval, least(need)) * (1 - _ROUNDING)]
    if not missed:
        return
    need = min(missed, key=lambda need: need.enough)
    position = place_of(need.place, original) if isinstance(need.place, DelayTime) else need.place
    if need.enough < least(need):
        message = f"{need.cause}, which is below omc's resolution of time. Its result can be wrong, with no message."
        yield warning("below_resolution", message, position)
        return
    message = (
        f"{need.cause}. To follow that, omc needs {run / need.wanted:,.0f} intervals in this run of {run:g} s, and the "
        f"written model asks for {run / interval:,.0f}. So omc's result can be wrong, with no message."
    )
    remedy = f"Shorten the run, use the built-in engine, or give --experiment Interval={need.wanted:.2g}."
    yield warning("too_many_intervals", message, position, remedy)


def _buffer_faults(times: Sequence[DelayTime], interval: float, original: Model) -> Iterator[Diagnostic]:
    """Warns of a buffer that will fail. If a delay time's course is unknown, the written model checks it instead."""
    if delay := next((delay for delay in times if delay.overtakes is not None), None):
        message = (
            f"The delay time {shortened(delay.name, 60)} grows faster than time at about time = {delay.overtakes:.3g}. "
            "omc has dropped the past that it then needs, whatever the settings."
        )
        yield warning("delay_outgrows_time", message, place_of(delay, original))
    elif delay := next((d for d in compress(times, _overflows(_spans(times), interval)) if d.is_known), None):
        message = (
            f"At the interval {interval:g}, which this model needs, omc's buffer for the delay time "
            f"{shortened(delay.name, 60)} has to grow during the run. Then omc can give wrong values."
        )
        yield warning("omc_buffer", message, place_of(delay, original), "Shorten the run, or use the built-in engine.")
