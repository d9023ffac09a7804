/* Model exchange. A past is filled at the importer's steps, and the importer knows nothing of the delays.
 *
 * Where its steps are too long, the FMU stops it with time events. Each of them restarts its integrator, which costs
 * time and accuracy, so there are none while its own steps are short enough.
 */

#define ERROR_BETWEEN_KNOTS 1e-4

/* Knots need never be as close as the written model's output interval, which is meant for straight lines. */
static void chooseSpacing(Instance *self) {
  double spacing = INFINITY;
  for (long k = 0; k < self->delayCount; k++) {
    const Delay *delay = &self->delays[k];
    spacing = fmin(spacing, pastSpacing(&delay->past, ERROR_BETWEEN_KNOTS * sizeOfSignal(self, delay, delay->value)));
  }
  spacing = fmin(fmin(2 * self->spacing, DDAE_DURATION / 100), fmax(spacing, self->spacing / 2));
  self->spacing = fmax(spacing, 5 * DDAE_INTERVAL);
}

/* An integrator can run ahead of the steps that the importer reports. Each time that it has outrun a delay, it is
 * stopped for twice as long. */
static void watchImporter(Instance *self) {
  double now = timeOf(self);
  if (now < self->nextStop - 1e-6 * self->spacing && now > self->ownEnd) {
    self->ownBefore[0] = self->ownEnd;
    self->ownBefore[1] = self->ownStep;
    self->ownStep = now - self->ownEnd;
    self->ownEnd = now;
  } else if (self->stopsOwed) self->stopsOwed--;
  if (self->wasOverrun && !self->stopsOwed) self->stopsOwed = self->penalty = 2 * self->penalty + 8;
  self->wasOverrun = 0;
  chooseSpacing(self);
}

/* The time until the importer has to be stopped, which is infinite if it need not be. */
static double timeToStop(const Instance *self) {
  if (!self->delayCount && !self->omc->fmuData->modelData->nSpatialDistributions) return INFINITY;
  double longest = fmin(self->spacing, shortestDelay(self));
  if (fmax(self->ownStep, timeOf(self) - self->ownEnd) > 1.001 * longest) return longest;
  return self->stopsOwed ? shortestDelay(self) : INFINITY;
}

static fmi2Status settle(Instance *self) {
  if (!self->readAhead) return fmi2OK;
  MemPoolState pool = omc_util_get_pool_state();
  int done = guarded(self, evaluateEquations);
  omc_util_restore_pool_state(pool);
  self->readAhead = 0;
  return done ? fmi2OK : fail(self, "the equations have no solution.");
}

/* Derivatives that depended on the call before would ruin a Jacobian by differences, and with it the error control. */
fmi2Status fmi2GetDerivatives(fmi2Component component, fmi2Real derivatives[], size_t count) {
  Instance *self = instanceOf(component);
  fmi2Status status = omcGetDerivatives(component, derivatives, count);
  if (status != fmi2OK || !self->readAhead) return status;
  return settle(self) == fmi2OK ? omcGetDerivatives(component, derivatives, count) : fmi2Error;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component component, fmi2Boolean isFinal, fmi2Boolean *enterEventMode,
                                       fmi2Boolean *terminate) {
  Instance *self = instanceOf(component);
  if (!self || invalidState(self->omc, "fmi2CompletedIntegratorStep", model_state_me_continuous_time_mode, 0))
    return fmi2Error;
  self->readAhead = 0;
  self->omc->_need_update = 1; /* omc clears that flag when only the derivatives are up to date */
  fmi2Status status = updateIfNeeded(self->omc, "fmi2CompletedIntegratorStep");
  if (status == fmi2OK) status = settle(self);
  if (status == fmi2OK) status = omcCompletedIntegratorStep(component, isFinal, enterEventMode, terminate);
  if (status != fmi2OK) return status;
  if (!remember(self, 0)) return fail(self, "the step cannot be kept.");
  watchImporter(self);
  *enterEventMode |= aJumpIsOverdue(self) || (isfinite(timeToStop(self)) && isinf(self->nextStop));
  *terminate |= self->hasTerminated;
  return fmi2OK;
}

static int updateDiscreteStates(Instance *self) {
  fmi2EventInfo *found = &self->omc->eventInfo;
  double *ticks = self->omc->fmuData->simulationInfo->nextSampleTimes;
  *found = (fmi2EventInfo){0};
  for (long k = 0; k < self->omc->fmuData->modelData->nSamples; k++) /* no integrator could step to one so near */
    if (ticks[k] <= timeOf(self) + instantOf(self)) ticks[k] = fmin(ticks[k], timeOf(self));
  return omcNewDiscreteStates(self->omc, found) == fmi2OK && evaluateDelayed(self) && remember(self, 1);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component component, fmi2EventInfo *info) {
  Instance *self = instanceOf(component);
  if (!self || nullPointer(self->omc, "fmi2NewDiscreteStates", "eventInfo", info)) return fmi2Error;
  if (!guarded(self, updateDiscreteStates)) return fail(self, "an event has failed.");
  if (self->ownEnd == timeOf(self) && self->ownBefore[1] && isfinite(self->nextStop)) { /* it stopped for the event */
    self->ownEnd = self->ownBefore[0];
    self->ownStep = self->ownBefore[1];
  }
  *info = self->omc->eventInfo;
  info->valuesOfContinuousStatesChanged = fmi2True; /* omc does not tell of a `reinit` that its first round has done */
  info->newDiscreteStatesNeeded |= moveReaders(self);
  info->terminateSimulation = self->hasTerminated;
  self->nextStop = timeOf(self) + timeToStop(self);
  double next = fmin(fmin(self->nextStop, nextDelayedJump(self)), info->nextEventTimeDefined ? info->nextEventTime : INFINITY);
  info->nextEventTimeDefined = isfinite(next);
  if (info->nextEventTimeDefined) info->nextEventTime = next;
  return fmi2OK;
}
