"""The keywords that the verbs share, and the settings that they stand for."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypedDict

from .messages.errors import InputError
from .openmodelica import OmcOptions
from .pipeline import Settings
from .transform.solver_settings import Request

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .simulation import RunSettings


class Columns(Protocol):
    """A pandas Series or DataFrame, an earlier result, or a dictionary of arrays."""

    def keys(self) -> Any: ...


PathName = str | os.PathLike[str]
OptionValue = str | float | bool | Sequence["OptionValue"]
TableValue = PathName | tuple["ArrayLike", "ArrayLike"] | Columns


class ModelOptions(TypedDict, total=False):
    """The options of every verb that takes a model. A value is a number, or a Modelica expression as text."""

    method: Literal["offsets", "paper"] | None
    history: Mapping[str, OptionValue | TableValue] | None
    parameters: Mapping[str, OptionValue] | None
    start_time: float | None
    stop_time: float | None
    step_control: Literal["annotation", "clock", "none"]
    experiment: Mapping[str, float | str] | None
    model_class: str | None
    libraries: Sequence[PathName]
    omc: PathName | None
    session: object | None
    time_limit: float | None
    strict: bool
    allow: Collection[str] | None


class PointOptions(ModelOptions, total=False):
    """What it takes to run a model up to one time."""

    engine: Literal["builtin", "omc"]
    tolerance: float | None
    inputs: Mapping[str, TableValue | float | Callable[[float], float]] | None
    progress: bool


class RunOptions(PointOptions, total=False):
    intervals: int | None
    variables: Sequence[str]
    keep_index: bool
    latency: bool
    pade: int | None


def check_keywords(options: Mapping[str, object], allowed: type, barred: Collection[str] = ()) -> None:
    for name in options:
        if name not in allowed.__annotations__ or name in barred:
            raise TypeError(f"unexpected keyword argument {name!r}")


def omc_options(options: ModelOptions) -> OmcOptions:
    libraries = options.get("libraries") or ()
    names = tuple(str(each) for each in ([libraries] if isinstance(libraries, str | os.PathLike) else libraries))
    return with_time_limit(OmcOptions(options.get("omc"), names, options.get("session")), options)


def with_time_limit(omc: OmcOptions, options: ModelOptions) -> OmcOptions:
    if (limit := options.get("time_limit")) is None:
        return omc
    if not 0 < limit < 1e9:
        raise InputError("option", f"The time limit must be a positive number of seconds, not {limit:g}.")
    return replace(omc, time_limit=limit)


def as_texts(values: Mapping[str, Any] | None) -> dict[str, str]:
    """Each value as a Modelica expression."""

    def text(value: Any) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, str | int | float):
            return str(value)
        if not hasattr(value, "__iter__"):
            raise InputError("bad_value", f"{value!r} is not a number, a list of numbers, or an expression as text.")
        return "{" + ", ".join(map(text, value)) + "}"

    return {name: text(value) for name, value in (values or {}).items()}


def settings_of(options: RunOptions, histories: Mapping[str, object]) -> Settings:
    method = options.get("method") or "offsets"
    if method not in ("offsets", "paper"):
        raise InputError("option", f"The method is offsets or paper, not {method}.")
    step_control = options.get("step_control") or "annotation"
    stepping = Request.checked(options.get("stop_time"), step_control, options.get("experiment") or {})
    return Settings(
        as_texts(histories),
        options.get("start_time"),
        keep_index=options.get("keep_index", False),
        method=method,
        latency=options.get("latency", False),
        pade=options.get("pade"),
        stepping=stepping,
    )


def run_settings(options: RunOptions, omc: OmcOptions) -> RunSettings:
    from .simulation import RunSettings

    variables = options.get("variables") or ()
    return RunSettings(
        engine=options.get("engine", "builtin"),
        stop_time=options.get("stop_time"),
        intervals=options.get("intervals"),
        tolerance=options.get("tolerance"),
        inputs=options.get("inputs") or {},
        variables=[variables] if isinstance(variables, str) else variables,
        omc=with_time_limit(omc, options),
        progress=options.get("progress", False),
        time_limit=options.get("time_limit"),
    )
