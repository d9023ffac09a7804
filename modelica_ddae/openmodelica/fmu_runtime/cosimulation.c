/* Co-simulation: inner steps with error control, for the states and for the past of each delayed signal.
 *
 * A step is no longer than the shortest delay, and so reads only a past that is known. It ends at the next time event,
 * or is cut back to the first state event in it. omc's states are its first Real variables, and their rates the next.
 */

#define PROBE 0.4 /* the share of a step at which the cubic through its knots is tested */
#define MOST_HASTY_EVENTS 10000

static double *realsOf(const Instance *self) { return self->omc->fmuData->localData[0]->realVars; }

static int evaluateAt(Instance *self, double time, const double *states) {
  MemPoolState pool = omc_util_get_pool_state();
  self->omc->fmuData->localData[0]->timeValue = time;
  memcpy(realsOf(self), states, NUMBER_OF_STATES * sizeof(double));
  for (int k = 0; k < NUMBER_OF_REAL_INPUTS; k++)
    realsOf(self)[self->inputReferences[k]] = self->inputs[k] + self->omc->input_real_derivative[k] * (time - self->inputTime);
  self->isTrying = 1;
  int done = guarded(self, evaluateEquations);
  self->isTrying = 0;
  omc_util_restore_pool_state(pool);
  return done;
}

static int ratesOf(void *instance, double time, const double *states, double *rates) {
  Instance *self = instance;
  if (!evaluateAt(self, time, states)) return 0;
  for (int k = 0; k < NUMBER_OF_STATES; k++)
    if (!isfinite(rates[k] = realsOf(self)[NUMBER_OF_STATES + k])) {
      complain(self, "The derivative of a state is not finite.");
      return 0;
    }
  return 1;
}

static int evaluateInStep(Instance *self, double share) {
  return evaluateAt(self, self->radau.time + share * self->radau.step, radauStatesAt(&self->radau, share));
}

static int evaluateSigns(Instance *self) {
  self->omc->fmuData->callback->function_ZeroCrossings(self->omc->fmuData, self->omc->threadData, self->trialSigns);
  return 1;
}

/* Whether the point that was evaluated last lies behind a state event. A condition that has no value is left to it. */
static int isBehindEvent(Instance *self) {
  self->isTrying = 1;
  int found = !guarded(self, evaluateSigns) || aJumpIsOverdue(self);
  self->isTrying = 0;
  for (int k = 0; k < NUMBER_OF_EVENT_INDICATORS; k++) found |= (self->signs[k] > 0) != (self->trialSigns[k] > 0);
  return found;
}

/* The next step starts from the point that was evaluated last. */
static void startHere(Instance *self) {
  Radau *radau = &self->radau;
  radau->time = timeOf(self);
  radau->jacobianIsFresh = 0;
  memcpy(self->accepted, realsOf(self), self->omc->fmuData->modelData->nVariablesReal * sizeof(double));
  for (int k = 0; k < NUMBER_OF_STATES; k++) {
    radau->states[k] = realsOf(self)[k];
    radau->slopes[k] = realsOf(self)[NUMBER_OF_STATES + k];
    self->peaks[k] = fmax(self->peaks[k], fabs(radau->states[k]));
    self->largest = fmax(self->largest, self->peaks[k]);
  }
  self->complaint[0] = 0;
}

/* A point that was tried in vain must not be the guess for a nonlinear system, which it could lead to another root. */
static void returnToStart(Instance *self) {
  self->omc->fmuData->localData[0]->timeValue = self->radau.time;
  memcpy(realsOf(self), self->accepted, self->omc->fmuData->modelData->nVariablesReal * sizeof(double));
  overwriteOldSimulationData(self->omc->fmuData);
}

static int iterateEvent(Instance *self) {
  DATA *data = self->omc->fmuData;
  fmi2EventInfo info;
  int round = 0, hasMoved;
  do {
    if (++round > MOST_ROUNDS) {
      complain(self, "Its iteration does not come to rest.");
      return 0;
    }
    info = (fmi2EventInfo){0};
    self->readAhead = 0;
    if (internalEventUpdate(self->omc, &info) != fmi2OK) return 0;
    if (!(self->readAhead ? evaluateEquations(self) : evaluateDelayed(self)) || !remember(self, 1)) return 0;
    hasMoved = moveReaders(self);
  } while (info.newDiscreteStatesNeeded || hasMoved);
  self->nextTick = info.nextEventTimeDefined && info.nextEventTime > timeOf(self) ? info.nextEventTime : INFINITY;
  data->callback->function_storeSpatialDistribution(data, self->omc->threadData);
  data->callback->function_ZeroCrossings(data, self->omc->threadData, self->signs);
  startHere(self);
  return 1;
}

/* Along the slopes, which is exact enough for an instant. */
static int evaluateAhead(Instance *self, double time) {
  Radau *radau = &self->radau;
  for (int k = 0; k < NUMBER_OF_STATES; k++) radau->point[k] = radau->states[k] + (time - radau->time) * radau->slopes[k];
  return evaluateAt(self, time, radau->point);
}

/* All that happens within an instant from the start of the next step is one event. So a delayed jump meets the
 * condition that was written for the same time, and a communication point has the values after an event that it is on.
 * Returns 0 if the event fails. */
static int handleInstant(Instance *self, int isEvent) {
  const DATA *data = self->omc->fmuData;
  double now = self->radau.time, end = now + instantOf(self), time = self->nextTick <= end ? fmax(now, self->nextTick) : now;
  for (long k = 0; k < data->modelData->nSamples; k++)
    if (data->simulationInfo->nextSampleTimes[k] <= end) time = fmax(time, data->simulationInfo->nextSampleTimes[k]);
  isEvent |= self->nextTick <= end || nextDelayedJump(self) <= end;
  if (!evaluateAhead(self, time)) return 0;
  isBehindEvent(self);
  for (int k = 0; k < NUMBER_OF_EVENT_INDICATORS; k++) {
    isEvent |= (self->signs[k] > 0) != (self->trialSigns[k] > 0);
    self->signs[k] = self->trialSigns[k];
  }
  if (evaluateAhead(self, end) && isBehindEvent(self)) return guarded(self, iterateEvent);
  returnToStart(self);
  if (!evaluateAhead(self, time)) return 0;
  return !isEvent || guarded(self, iterateEvent);
}

/* Evaluates the first share of the step at its nodes, the last of which is its end. Returns -1 if the model has no value
 * there. With a `bracket`, it stops behind a state event, and returns 1 and the shares between which that lies. */
static int sampleStep(Instance *self, double share, double *bracket) {
  const double shares[4] = {RADAU_NODES[0], PROBE, RADAU_NODES[1], 1};
  for (int at = 0; at < 4; at++) {
    if (!evaluateInStep(self, share * shares[at])) return -1;
    if (bracket && isBehindEvent(self)) {
      bracket[0] = at ? shares[at - 1] : 0;
      bracket[1] = shares[at];
      return 1;
    }
    for (long k = 0; k < self->delayCount; k++) {
      Delay *delay = &self->delays[k];
      *(at == 1 ? &delay->probe : &delay->nodes[at - (at > 1)]) = delay->value;
    }
  }
  return 0;
}

/* omc's event indicators are only signs, so this is bisection. It returns a share just behind the event. */
static double locateEvent(Instance *self, double before, double behind) {
  while ((behind - before) * self->radau.step > instantOf(self) / 64) {
    double middle = (before + behind) / 2;
    if (middle <= before || middle >= behind) break;
    if (!evaluateInStep(self, middle) || isBehindEvent(self)) behind = middle;
    else before = middle;
  }
  return behind;
}

static double cubicOfStep(const Delay *delay, double share) {
  double weights[3], start = delay->past.knots[delay->past.count - 1].value;
  radauWeights(share, weights);
  return start + dotThree(weights, delay->nodes[0] - start, delay->nodes[1] - start, delay->nodes[2] - start);
}

/* The error of the pasts over a step of this length, which may be 1. A shorter step may have more, as its error lasts
 * less long. That lets it pass noise, and a jump that is no event. */
static double errorOfPasts(const Instance *self, double step) {
  double largest = 0, allowed = 4 * self->tolerance * DDAE_MAX_STEP / step;
  for (long k = 0; k < self->delayCount; k++) {
    const Delay *delay = &self->delays[k];
    double error = fabs(cubicOfStep(delay, PROBE) - delay->probe), back = delay->time / step;
    if (back < 1) {
      double line = delay->nodes[2] + (cubicOfStep(delay, 0) - delay->nodes[2]) * back;
      error = fmax(error, fabs(cubicOfStep(delay, 1 - back) - line));
    }
    largest = fmax(largest, error / (allowed * sizeOfSignal(self, delay, fmax(fabs(delay->probe), fabs(delay->nodes[2])))));
  }
  return largest;
}

/* Each state is measured against itself. One that has stayed near zero may be the noise of the others, though, so the
 * floor rises as the step falls. */
static void chooseFloors(Instance *self, double step) {
  double least = fmin(1, 1e-6 * fmin(1, fmax(self->largest, 1e-6)) * DDAE_MAX_STEP / step);
  for (int k = 0; k < NUMBER_OF_STATES; k++) self->radau.floors[k] = fmax(1e-3 * self->peaks[k], least);
}

/* Returns the step's error. `share` is 1, or else where a state event cuts it. The model is left at that point. */
static double tryStep(Instance *self, double step, double *share, int *isEvent) {
  double bracket[2];
  chooseFloors(self, step);
  double error = radauTry(&self->radau, step);
  if (!(error <= 1)) return error;
  int found = sampleStep(self, *share = 1, bracket);
  if ((*isEvent = found > 0)) found = sampleStep(self, *share = locateEvent(self, bracket[0], bracket[1]), NULL);
  return found < 0 ? INFINITY : fmax(error, errorOfPasts(self, *share * step));
}

static int keepStep(Instance *self, double step, int *isEvent) {
  fmi2Boolean hasNewStates, ignored;
  for (long k = 0; k < self->delayCount; k++)
    for (int node = 0; node < 2; node++)
      if (!rememberValue(self, &self->delays[k], self->radau.time + RADAU_NODES[node] * step, self->delays[k].nodes[node], 0))
        return 0;
  if (internal_CompletedIntegratorStep(self->omc, fmi2True, &hasNewStates, &ignored) != fmi2OK || !remember(self, 0)) return 0;
  *isEvent |= hasNewStates;
  startHere(self);
  return 1;
}

static fmi2Status stepTowards(Instance *self, double end) {
  double start = self->radau.time, stop = fmin(end, fmin(self->nextTick, nextDelayedJump(self)));
  double shortest = 8 * DBL_EPSILON * (fabs(start) + DDAE_DURATION), step, share = 1, error;
  int isEvent = 0, isStuck = 0;
  for (;;) {
    step = fmax(shortest, fmin(self->nextStep, fmin(DDAE_MAX_STEP, shortestDelay(self))));
    step = (stop - start) / fmax(1, ceil((stop - start) / step - 1e-9));
    error = tryStep(self, step, &share, &isEvent);
    double factor = fmin(5, fmax(0.2, 0.85 * pow(error + 1e-9, -0.25)));
    if (error <= 1) {
      self->nextStep = factor < 1 ? factor * step : fmax(self->nextStep, factor * step);
      break;
    }
    returnToStart(self);
    self->nextStep = factor * share * step;
    share = 1;
    if ((isStuck = self->nextStep < shortest)) break;
  }
  if (isStuck) { /* an event that is just ahead may lead on */
    if (!evaluateAhead(self, start + instantOf(self)) || !isBehindEvent(self))
      return fail(self, "no step is short enough to go on.");
    returnToStart(self);
    self->nextStep = instantOf(self);
    isEvent = 1;
  } else if (!keepStep(self, share * step, &isEvent)) return fail(self, "the step cannot be kept.");
  if (isEvent) self->hastyEvents = timeOf(self) - start < 100 * instantOf(self) ? self->hastyEvents + 1 : 0;
  if (self->hastyEvents > MOST_HASTY_EVENTS) return fail(self, "events follow each other with no time between them.");
  if ((isEvent || timeOf(self) >= stop - instantOf(self)) && !handleInstant(self, isEvent))
    return fail(self, "an event has failed.");
  return fmi2OK;
}

/* The FMU keeps its own time, which an event on a communication point may have put an instant past it. */
fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step, fmi2Boolean isFinal) {
  Instance *self = instanceOf(component);
  if (!self || invalidState(self->omc, "fmi2DoStep", 0, model_state_cs_step_complete)) return fmi2Error;
  self->complaint[0] = 0;
  if (!(step >= 0 && isfinite(step))) return fail(self, "the communication step is negative or not finite.");
  if (!(time >= timeOf(self) - fmax(0.5 * step, 1e3 * instantOf(self))))
    return fail(self, "the importer asks for a step from an earlier time, and the FMU cannot go back.");
  self->inputTime = time;
  for (int k = 0; k < NUMBER_OF_REAL_INPUTS; k++) self->inputs[k] = realsOf(self)[self->inputReferences[k]];
  if (!guarded(self, iterateEvent) || !handleInstant(self, 0)) return fail(self, "an event has failed.");
  while (!self->hasTerminated && timeOf(self) < time + step - instantOf(self))
    if (stepTowards(self, time + step) != fmi2OK) return fmi2Error;
  self->omc->_need_update = 0;
  if (!self->hasTerminated) return fmi2OK;
  self->omc->state = model_state_cs_step_failed;
  return fmi2Discard;
}

fmi2Status fmi2GetRealStatus(fmi2Component component, const fmi2StatusKind kind, fmi2Real *value) {
  if (!component || kind != fmi2LastSuccessfulTime) return fmi2Discard;
  *value = timeOf(instanceOf(component));
  return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component component, const fmi2StatusKind kind, fmi2Boolean *value) {
  if (!component || kind != fmi2Terminated) return fmi2Discard;
  *value = instanceOf(component)->hasTerminated;
  return fmi2OK;
}
