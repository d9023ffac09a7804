"""Seeded random linear models that are stable, each with its solution from the Laplace transform.

A model is at rest at first. The transform of each variable is its transfer function times that of the forcing, and a
Fourier series along a line to the right of all poles inverts it (Dubner and Abate). Nothing of the package takes part.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

FAMILIES = ("retarded", "neutral", "inverted")
_TERMS = 2**21
_SAMPLES = 60
Transform = Callable[[np.ndarray], np.ndarray]


class Plant(NamedTuple):
    """Its equations read the forcing `f`. It is stable if `loop`, which is 1 without the delays, does not circle 0."""

    declarations: str
    equations: str
    gains: dict[str, Transform]
    loop: Transform = np.ones_like


class Case(NamedTuple):
    family: str
    delays_in_run: float
    text: str
    samples: dict[str, np.ndarray]


def case_of(seed: int) -> Case:
    rng, family = random.Random(seed), FAMILIES[seed % 3]
    run = _between(rng, 0.01, 1000)
    tau = _rounded(run / _between(rng, 5, 5000))
    tau = min(max(tau, run / 5000), run / 5)
    while True:
        scale = _between(rng, max(tau / 2, run / 500), run / 3)  # the plant's time constant
        plant = rng.choice(_PLANTS[family])(rng, tau, scale)
        if _is_stable(plant.loop, tau, scale):
            break
    onset = _rounded(rng.uniform(0, 0.1) * run + 1.01 * tau)
    forcing, transform = _forcing(rng, run, onset)
    text = (
        f"model Random{seed}\n  parameter Real tau = {tau!r};\n  Real f;\n  {plant.declarations}\nequation\n"
        f"  f = if time < {onset} then 0 else {forcing};\n  {plant.equations}\n"
        f"  annotation(experiment(StopTime = {run}));\nend Random{seed};\n"
    )
    places = np.sort(rng.sample(range(_TERMS // 2), _SAMPLES))
    damping = 8 / run  # the next period of the series then adds exp(-16) of itself
    s = damping + 1j * math.pi / run * np.arange(_TERMS // 2 + 1)
    given, time = transform(s) * np.exp(-s * onset), places * 2 * run / _TERMS
    samples = {"time": time}
    for name, gain in plant.gains.items():
        samples[name] = np.fft.irfft(gain(s) * given)[places] * _TERMS / (2 * run) * np.exp(damping * time)
    return Case(family, run / tau, text, samples)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _between(rng: random.Random, least: float, most: float) -> float:
    return _rounded(math.exp(rng.uniform(math.log(least), math.log(most))))


def _factor(rng: random.Random, least: float, most: float) -> float:
    return round(rng.uniform(least, most), 2)


def _forcing(rng: random.Random, run: float, onset: float) -> tuple[str, Transform]:
    """A sine, a rise or a step. Each variable that is compared is continuous under any of them."""
    size, rate = _between(rng, 0.01, 100), _between(rng, 6 / run, 250 / run)
    return rng.choice(
        [
            (f"{size}*sin({rate}*(time - {onset}))", lambda s: size * rate / (s**2 + rate**2)),
            (f"{size}*(1 - exp(-{rate}*(time - {onset})))", lambda s: size * rate / (s * (s + rate))),
            (f"{size}", lambda s: size / s),
        ]
    )


def _is_stable(loop: Transform, tau: float, scale: float) -> bool:
    """By Nyquist's criterion, with a margin."""
    frequency = np.concatenate([[0], np.geomspace(1e-3 / scale, 100 / min(tau, scale), 200_000)])
    values = loop(1j * frequency)
    return bool(abs(np.unwrap(np.angle(values))[-1]) < math.pi / 2 and abs(values).min() > 0.05 and values[0].real > 0)


def _states(*names: str) -> str:
    return "Real " + ", ".join(f"{name}(start = 0, fixed = true)" for name in names) + ";"


def _lag_in_a_loop(rng: random.Random, tau: float, t: float) -> Plant:
    a, b, share = _factor(rng, -0.8, 3), _factor(rng, -0.5, 0.5), _factor(rng, 1.1, 2.5)

    def loop(s):
        return 1 + (a * np.exp(-s * tau) + b * np.exp(-s * share * tau)) / (t * s + 1)

    equations = f"{t}*der(x) = f - x - ({a})*delay(x, tau) - ({b})*delay(x, {share}*tau);"
    return Plant(_states("x"), equations, {"x": lambda s: 1 / (t * s + 1) / loop(s)}, loop)


def _oscillator_in_a_loop(rng: random.Random, tau: float, t: float) -> Plant:
    damping, kp, kd = _between(rng, 0.04, 1.4), _factor(rng, -0.6, 1), _factor(rng, -0.2, 0.8)

    def alone(s):
        return (t * s) ** 2 + damping * t * s + 1

    def loop(s):
        return 1 + (kp + kd * t * s) * np.exp(-s * tau) / alone(s)

    equations = f"{t}*der(x) = v; {t}*der(v) = f - x - {damping}*v - delay(u, tau); u = ({kp})*x + ({kd})*v;"
    return Plant(f"{_states('x', 'v')} Real u;", equations, {"x": lambda s: 1 / alone(s) / loop(s)}, loop)


def _rig(rng: random.Random, tau: float, t: float) -> Plant:
    """A hybrid test, whose specimen follows late. The reduction has to differentiate the delay twice."""
    damping, mass, stiffness = _between(rng, 0.04, 1), _factor(rng, 0.05, 0.6), _factor(rng, 0, 0.8)

    def alone(s):
        return (t * s) ** 2 + damping * t * s + 1

    def loop(s):
        return 1 + (mass * (t * s) ** 2 + stiffness) * np.exp(-s * tau) / alone(s)

    equations = (
        f"{t}*der(x) = v; {t}*der(v) + {damping}*v + x = f - force; xp = delay(x, tau); {t}*der(xp) = vp; "
        f"force = {mass}*{t}*der(vp) + {stiffness}*xp;"
    )
    return Plant(f"{_states('x', 'v')} Real xp, vp, force;", equations, {"x": lambda s: 1 / alone(s) / loop(s)}, loop)


def _echo(rng: random.Random, tau: float, t: float) -> Plant:
    """A wave that is reflected, and loads the lag that feeds it."""
    reflection, load = _factor(rng, -0.8, 0.8), _factor(rng, 0, 1)

    def wave(s):
        return 1 / (1 - reflection * np.exp(-s * tau))

    def loop(s):
        return 1 + load * wave(s) * np.exp(-s * tau) / (t * s + 1)

    equations = f"{t}*der(x) = f - x - {load}*delay(w, tau); w = x + ({reflection})*delay(w, tau);"
    gains = {"x": lambda s: 1 / (t * s + 1) / loop(s), "w": lambda s: wave(s) / (t * s + 1) / loop(s)}
    return Plant(f"{_states('x')} Real w;", equations, gains, loop)


def _inverse(rng: random.Random, tau: float, t: float) -> Plant:
    """The input that makes a plant with dead time follow a filter, and what it does to a plant that differs."""
    lag, other, share = _rounded(t * rng.uniform(0.3, 3)), _rounded(t * rng.uniform(0.3, 3)), _factor(rng, 0.5, 2)
    echo = rng.choice([0, _factor(rng, -0.7, 0.7)])

    def u(s):
        return (lag * s + 1) * np.exp(s * tau) / (t * s + 1) ** 2 / (1 + echo * np.exp(-s * tau))

    equations = (
        f"{t}*der(q) = f - q; {t}*der(r) = q - r; y = r; "
        f"{lag}*der(y) + y = delay(u, tau){f' + ({echo})*delay(u, 2*tau)' if echo else ''}; "
        f"{other}*der(z) + z = delay(u, {1 + share}*tau);"
    )
    gains = {"u": u, "z": lambda s: u(s) * np.exp(-s * (1 + share) * tau) / (other * s + 1)}
    return Plant(f"{_states('q', 'r', 'z')} Real y, u;", equations, gains)


_PLANTS = {"retarded": (_lag_in_a_loop, _oscillator_in_a_loop), "neutral": (_rig, _echo), "inverted": (_inverse,)}
