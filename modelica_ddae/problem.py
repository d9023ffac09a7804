"""One call of a verb: the model with the values that it is given, its settings, and the files that it reads."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .explain.analysis import NotReducibleError
from .explain.open_connectors import with_open_connectors
from .files import note_inputs
from .loading import Loaded, table_files
from .messages.errors import InputError
from .model.flat import Model
from .openmodelica.driver.script import class_name, name_parts
from .openmodelica.flatten.histories import without_replaced_losses
from .options import RunOptions, run_settings, settings_of
from .pipeline import Settings, at_index_one, reduce_model, start_time_of
from .transform.reduced import Outcome
from .transform.solver_settings import Request
from .transform.variants.component import refuse_physical, usual_stop_time
from .write.block import BlockForm

if TYPE_CHECKING:
    from .simulation import RunSettings
    from .simulation.histories import TableHistories
    from .simulation.tables import Table


class Posed:
    """`sources` are the files and folders that no output may replace."""

    def __init__(self, loaded: Loaded, options: RunOptions) -> None:
        histories: dict[str, object] = dict(options.get("history") or {})
        if histories:
            loaded = replace(loaded, model=without_replaced_losses(loaded.model, histories))
        self.loaded, self.options = loaded, options
        given = [*histories.values(), *(options.get("inputs") or {}).values()]
        files = [Path(each) for each in given if isinstance(each, str | os.PathLike) and os.path.isfile(each)]
        self.sources = (*loaded.paths, *files, *table_files(loaded.model))
        note_inputs(self.sources)
        self._tables: TableHistories | None = None
        tables: list[Table] = []
        if histories:
            from .simulation.histories import TableHistories, split_histories

            histories, tables = split_histories(loaded.model, histories)
        self.settings = settings_of(options, histories)
        if tables:
            self._tables = TableHistories(loaded.model, tables, start_time_of(loaded.model, self.settings))

    @property
    def model(self) -> Model:
        return self._tables.model if self._tables else self.loaded.model

    @property
    def has_tables(self) -> bool:
        """Whether a history is given as a table."""
        return self._tables is not None

    @cached_property
    def run_settings(self) -> RunSettings:
        return run_settings(self.options, self.loaded.omc)

    def reduced(self, settings: Settings, write: bool = True) -> Outcome:
        """Only a reduction shows what a history from a table has to provide, so it may be made again."""
        try:
            outcome = reduce_model(self.model, settings, write)
        except NotReducibleError as error:
            if self.loaded.open_flows is None:
                raise
            raise NotReducibleError(with_open_connectors(error.analysis, self.loaded.open_flows)) from None
        while self._tables and (refined := self._tables.refined(outcome.findings)):
            self._tables = refined
            outcome = reduce_model(self.model, settings, write)
        if self._tables is None:
            return outcome
        findings = replace(outcome.findings, diagnostics=self._tables.diagnostics(outcome.findings))
        return replace(outcome, findings=findings)

    def as_block(self, name: str, settings: Settings) -> Settings:
        """The settings for writing the model as the block of this name."""
        if settings.format == "base":
            raise InputError("option", "Base Modelica has no blocks.", remedy="Leave out --format base or --component.")
        form = BlockForm(name_parts(class_name(name)), self.loaded.interface())
        refuse_physical(self.model, form.interface)
        asked = settings.stepping
        stop = asked.stop_time or usual_stop_time(self.model, start_time_of(self.model, settings))
        stepping = Request(stop, "none" if asked.step_control == "none" else "clock", asked.overrides, True)
        return replace(settings, latency=True, stepping=stepping, block=form)

    def runnable_settings(self, is_exported: bool = False) -> Settings:
        """The built-in engine finds its own steps, so it gets a model without what other tools need for that."""
        if is_exported or self.run_settings.engine != "builtin":
            return self.settings
        return replace(self.settings, stepping=Request(self.settings.stepping.stop_time, "none"))

    def runnable(self, is_exported: bool = False) -> Outcome:
        outcome = self.reduced(self.runnable_settings(is_exported))
        return at_index_one(outcome) if self.settings.keep_index and self.run_settings.engine == "builtin" else outcome
