/* Model exchange. The importer knows nothing of the delays, so time events keep its steps shorter than they are. */

fmi2Status fmi2CompletedIntegratorStep(fmi2Component component, fmi2Boolean isFinal, fmi2Boolean *enterEventMode,
                                       fmi2Boolean *terminate) {
  Instance *self = instanceOf(component);
  if (!self || invalidState(self->omc, "fmi2CompletedIntegratorStep", model_state_me_continuous_time_mode, 0))
    return fmi2Error;
  self->omc->_need_update = 1; /* omc clears that flag when only the derivatives are up to date */
  fmi2Status status = updateIfNeeded(self->omc, "fmi2CompletedIntegratorStep");
  if (status == fmi2OK) status = omcCompletedIntegratorStep(component, isFinal, enterEventMode, terminate);
  if (status != fmi2OK) return status;
  if (!remember(self, 0)) return fail(self, "the step cannot be kept.");
  *enterEventMode |= aJumpIsOverdue(self);
  *terminate |= self->hasTerminated;
  return fmi2OK;
}

/* The stops lie on a grid from the start, where an importer's own output times are likely to be. */
static double nextStop(const Instance *self) {
  double start = self->omc->fmuData->simulationInfo->startTime, step = longestStep(self);
  return fmin(start + step * (floor((timeOf(self) - start) / step + 1e-3) + 1), nextDelayedJump(self));
}

static int updateDiscreteStates(Instance *self) {
  fmi2EventInfo *found = &self->omc->eventInfo;
  *found = (fmi2EventInfo){0};
  return omcNewDiscreteStates(self->omc, found) == fmi2OK && evaluateDelayed(self) && remember(self, 1);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component component, fmi2EventInfo *info) {
  Instance *self = instanceOf(component);
  if (!self || nullPointer(self->omc, "fmi2NewDiscreteStates", "eventInfo", info)) return fmi2Error;
  if (!guarded(self, updateDiscreteStates)) return fail(self, "an event has failed.");
  *info = self->omc->eventInfo;
  info->valuesOfContinuousStatesChanged = fmi2True; /* omc does not tell of a `reinit` that its first round has done */
  info->newDiscreteStatesNeeded |= moveReaders(self);
  info->terminateSimulation = self->hasTerminated;
  if (self->delayCount || self->omc->fmuData->modelData->nSpatialDistributions) {
    info->nextEventTime = fmin(info->nextEventTimeDefined ? info->nextEventTime : INFINITY, nextStop(self));
    info->nextEventTimeDefined = fmi2True;
  }
  return fmi2OK;
}
