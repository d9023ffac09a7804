/* The operator `delay`. The first three functions take the place of those in omc's delay.c. */

/* A delay that is shorter than this does not limit the step. */
#define NEGLIGIBLE_DELAY (1e-3 * DDAE_MAX_STEP)
#define MOST_ROUNDS 1000

static Instance *instanceBehind(threadData_t *threadData) {
  return instanceOf(threadData->localRoots[LOCAL_ROOT_FMI_DATA]);
}

/* Values come from points that are only tried as well, so `remember` decides which of them are kept. */
void storeDelayedExpression(DATA *data, threadData_t *threadData, int index, double value, double time, double longest) {
  Instance *self = instanceBehind(threadData);
  Delay *delay = &self->delays[index];
  delay->value = value;
  delay->time = time;
  delay->longest = longest;
  if (self->omc->state == model_state_initialization_mode) {
    pastClear(&delay->past);
    if (!pastAppend(&delay->past, timeOf(self), value, -INFINITY)) throwStreamPrint(threadData, "There is no memory.");
  }
}

double delayImpl(DATA *data, threadData_t *threadData, int index, double value, double time, double longest) {
  Instance *self = instanceBehind(threadData);
  Past *past = &self->delays[index].past;
  double now = timeOf(self), instant = instantOf(self);
  if (!(time >= -instant && time <= longest + instant))
    throwStreamPrint(threadData, "A delay time is %g, and has to be from 0 to %g.", time, longest);
  if (data->simulationInfo->initial || !past->count) return value;
  if (data->simulationInfo->discreteCall) pastMoveReader(past, now - time, instant);
  Knot newest = past->knots[past->count - 1];
  if (time <= instant) {
    self->readAhead = 1;
    return value;
  }
  if (now - time <= newest.time + instant || past->last + 1 < past->count) return pastValue(past, now - time);
  if (isModelExchange(self->omc) && time >= NEGLIGIBLE_DELAY) {
    if (now - time <= pastHorizon(past)) return pastCubic(past, past->last - 1, now - time);
    self->wasOverrun = 1;
  }
  self->readAhead = 1;
  return value + (newest.value - value) * time / (now - newest.time);
}

/* Its sign changes where a jump comes out of the delay, and stays so through the event. */
double delayZeroCrossing(DATA *data, threadData_t *threadData, unsigned int index, unsigned int relation, double time) {
  Instance *self = instanceBehind(threadData);
  const Past *past = &self->delays[index].past;
  return past->odd != pastIsOverdue(past, timeOf(self) - time, instantOf(self)) ? 1 : -1;
}

/* A signal that has stayed near zero may be the noise of the others, and so is measured against them. */
static double sizeOfSignal(const Instance *self, const Delay *delay, double value) {
  return fmax(fmax(delay->peak, fabs(value)), 1e-3 * fmin(1, fmax(self->largest, 1e-9)));
}

static int rememberValue(Instance *self, Delay *delay, double time, double value, int isEvent) {
  Past *past = &delay->past;
  double oldest = time - delay->longest - 4 * instantOf(self);
  delay->peak = fmax(delay->peak, fabs(value));
  self->largest = fmax(self->largest, delay->peak);
  pastForgetAfter(past, time);
  if (!past->count) return pastAppend(past, time, value, oldest);
  Knot *newest = &past->knots[past->count - 1];
  if (pastJumpsAfter(past, past->count - 2) && time - newest->time <= instantOf(self)) {
    if (isEvent) newest->value = value;
    return 1;
  }
  if (isEvent && time - newest->time <= 2 * instantOf(self)) {
    int jumps = fabs(value - newest->value) > self->tolerance * sizeOfSignal(self, delay, value);
    return !jumps || pastAppend(past, newest->time, value, oldest);
  }
  return time <= newest->time || pastAppend(past, time, value, oldest);
}

static int evaluateDelayed(Instance *self) {
  self->omc->fmuData->callback->function_storeDelayed(self->omc->fmuData, self->omc->threadData);
  return 1;
}

/* omc takes it that a delay does not depend on its present argument. For one within the step it does, so that the
 * equations are repeated until the delayed signals rest. */
static int evaluateEquations(Instance *self) {
  DATA *data = self->omc->fmuData;
  for (int round = 0; round < MOST_ROUNDS; round++) {
    int isResting = round > 0;
    self->readAhead = 0;
    data->callback->functionODE(data, self->omc->threadData);
    data->callback->functionAlgebraics(data, self->omc->threadData);
    for (long k = 0; k < self->delayCount; k++) self->delays[k].before = self->delays[k].value;
    evaluateDelayed(self);
    for (long k = 0; k < self->delayCount && isResting; k++) {
      const Delay *delay = &self->delays[k];
      isResting = !(fabs(delay->value - delay->before) > 1e-3 * self->tolerance * sizeOfSignal(self, delay, delay->value));
    }
    if (!self->readAhead || isResting) {
      overwriteOldSimulationData(data);
      return 1;
    }
  }
  complain(self, "A loop through a delay that is nearly zero does not come to rest.");
  return 0;
}

/* Keeps the values that were evaluated last. At an event, one that has changed makes a jump. */
static int remember(Instance *self, int isEvent) {
  for (long k = 0; k < self->delayCount; k++) {
    Delay *delay = &self->delays[k];
    if (!rememberValue(self, delay, timeOf(self), delay->value, isEvent)) {
      complain(self, "There is no memory for the past of a delay.");
      return 0;
    }
    if (!isEvent || delay->time != delay->timeBefore) delay->isSteady = delay->time == delay->timeBefore;
    delay->timeBefore = delay->time;
  }
  return 1;
}

/* For the delays that an event has not evaluated, and for jumps that come out at once. Returns whether any has moved. */
static int moveReaders(Instance *self) {
  int moved = 0;
  for (long k = 0; k < self->delayCount; k++)
    moved |= pastMoveReader(&self->delays[k].past, timeOf(self) - self->delays[k].time, instantOf(self));
  return moved;
}

static int aJumpIsOverdue(const Instance *self) {
  for (long k = 0; k < self->delayCount; k++)
    if (pastIsOverdue(&self->delays[k].past, timeOf(self) - self->delays[k].time, instantOf(self))) return 1;
  return 0;
}

/* When the next jump comes out of a delay whose time does not vary. */
static double nextDelayedJump(const Instance *self) {
  double next = INFINITY;
  for (long k = 0; k < self->delayCount; k++)
    if (self->delays[k].isSteady) next = fmin(next, pastNextJump(&self->delays[k].past) + self->delays[k].time);
  return next;
}

/* As the delay times are now, which the importer may have set. */
static double shortestDelay(const Instance *self) {
  double shortest = self->omc->fmuData->modelData->nSpatialDistributions ? DDAE_INTERVAL : INFINITY;
  for (long k = 0; k < self->delayCount; k++)
    if (self->delays[k].timeBefore >= NEGLIGIBLE_DELAY) shortest = fmin(shortest, self->delays[k].timeBefore);
  return shortest;
}
