/* What an instance has beside omc's data, and how its errors and messages reach the importer. */

typedef struct {
  Past past;
  double value, time, longest; /* the arguments of `delay`, as last evaluated */
  double timeBefore;           /* the delay time at the last knot */
  int isSteady;                /* whether it was the same at the knot before */
  double peak, before;         /* its greatest magnitude, and its value one round earlier */
  double nodes[3], probe; /* the values inside the step that is being tried */
} Delay;

typedef struct {
  ModelInstance *omc;
  Delay *delays;
  long delayCount;
  double tolerance;
  double largest; /* the greatest magnitude of any state or delayed signal so far */
  int isTrying;   /* an error only means that the step was too long */
  int readAhead;  /* a delay was shorter than the step */
  int hasTerminated;
  char complaint[1024];

  /* For model exchange. */
  double spacing, nextStop;
  double ownEnd, ownStep; /* the last step that the importer has ended of its own accord */
  double ownBefore[2];    /* the same for the one before it */
  int wasOverrun;         /* it has read past the end of a delay that is not negligible */
  double stopsOwed, penalty;

  /* For co-simulation. */
  Radau radau;
  double nextStep, nextTick;
  double *peaks, *accepted, *signs, *trialSigns;
  double inputTime, *inputs;
  fmi2ValueReference *inputReferences;
  long hastyEvents;
} Instance;

/* omc's runtime prints through global functions, which are not told the instance. */
static _Thread_local Instance *currentInstance;

static Instance *instanceOf(fmi2Component component) {
  return currentInstance = component ? ((ModelInstance *)component)->ddae : NULL;
}

static double timeOf(const Instance *self) { return self->omc->fmuData->localData[0]->timeValue; }

/* omc's relations have a hysteresis of this share of their operands, and `time` counts there as at least 1. */
static double hysteresis(void) { return fmax(1e-12 * fmin(1, DDAE_DURATION), 1e-16); }

/* Events that are closer than this are one. It is more than rounding and that hysteresis can part them by. */
static double instantOf(const Instance *self) { return 8 * hysteresis() * (1 + DDAE_DURATION + fabs(timeOf(self))); }

static void tell(Instance *self, fmi2Status status, const char *text) {
  const fmi2CallbackFunctions *functions = self->omc->functions;
  const char *category = logCategoriesNames[status == fmi2Warning ? LOG_STATUSWARNING : LOG_STATUSERROR];
  functions->logger(functions->componentEnvironment, self->omc->instanceName, status, category, "%s", text);
}

static void complain(Instance *self, const char *text) { snprintf(self->complaint, sizeof self->complaint, "%s", text); }

static fmi2Status fail(Instance *self, const char *reason) {
  char text[sizeof self->complaint + 200];
  snprintf(text, sizeof text, "At time %.9g, %s %s", timeOf(self), reason, self->complaint);
  tell(self, fmi2Error, text);
  self->omc->state = model_state_error;
  return fmi2Error;
}

static void takeMessage(int type, int stream, FILE_INFO info, int indent, char *text, int subline, const int *indexes) {
  Instance *self = currentInstance;
  if (!self || type == OMC_LOG_TYPE_INFO) return;
  int isWarning = type == OMC_LOG_TYPE_WARNING;
  if (!self->isTrying || (isWarning && stream == OMC_LOG_ASSERT)) tell(self, isWarning ? fmi2Warning : fmi2Error, text);
  else complain(self, text);
}

static void takeAssertion(threadData_t *threadData, FILE_INFO info, const char *format, ...) __attribute__((noreturn));
static void takeAssertion(threadData_t *threadData, FILE_INFO info, const char *format, ...) {
  char text[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  takeMessage(OMC_LOG_TYPE_ERROR, OMC_LOG_ASSERT, info, 0, text, 0, NULL);
  if (!threadData) threadData = pthread_getspecific(mmc_thread_data_key);
  longjmp(*(threadData->simulationJumpBuffer ? threadData->simulationJumpBuffer : threadData->mmc_jumper), 1);
}

static void takeTermination(FILE_INFO info, const char *format, ...) {
  if (currentInstance) currentInstance->hasTerminated = 1;
}

/* Returns 0 if the work does, or if the model throws an error. */
static int guarded(Instance *self, int (*work)(Instance *)) {
  threadData_t *thread = self->omc->threadData;
  jmp_buf here, *simulation = thread->simulationJumpBuffer, *global = thread->globalJumpBuffer, *own = thread->mmc_jumper;
  int stage = thread->currentErrorStage;
  volatile int done = 0;
  void *outer = pthread_getspecific(mmc_thread_data_key);
  pthread_setspecific(mmc_thread_data_key, thread);
  thread->simulationJumpBuffer = thread->globalJumpBuffer = thread->mmc_jumper = &here;
  if (!setjmp(here)) done = work(self);
  else self->omc->fmuData->simulationInfo->discreteCall = self->omc->fmuData->simulationInfo->solveContinuous = 0;
  thread->simulationJumpBuffer = simulation;
  thread->globalJumpBuffer = global;
  thread->mmc_jumper = own;
  thread->currentErrorStage = stage;
  pthread_setspecific(mmc_thread_data_key, outer);
  return done;
}

static int ratesOf(void *instance, double time, const double *states, double *rates);

static void freeInstance(Instance *self) {
  if (currentInstance == self) currentInstance = NULL;
  if (!self) return;
  self->omc->ddae = NULL;
  for (long k = 0; self->delays && k < self->delayCount; k++) free(self->delays[k].past.knots);
  radauFree(&self->radau);
  free(self->delays);
  free(self->peaks);
  free(self->inputReferences);
  free(self);
}

static int createInstance(ModelInstance *omc) {
  const MODEL_DATA *model = omc->fmuData->modelData;
  size_t count = NUMBER_OF_STATES + model->nVariablesReal + 2 * NUMBER_OF_EVENT_INDICATORS + NUMBER_OF_REAL_INPUTS;
  Instance *self = omc->ddae = currentInstance = calloc(1, sizeof(Instance));
  if (!self) return 0;
  self->omc = omc;
  self->delayCount = model->nDelayExpressions;
  self->delays = calloc(self->delayCount + 1, sizeof(Delay));
  self->peaks = calloc(count + 1, sizeof(double));
  self->inputReferences = calloc(NUMBER_OF_REAL_INPUTS + 1, sizeof(fmi2ValueReference));
  if (!radauCreate(&self->radau, NUMBER_OF_STATES, ratesOf, self) || !self->delays || !self->peaks || !self->inputReferences) {
    freeInstance(self);
    return 0;
  }
  self->accepted = self->peaks + NUMBER_OF_STATES;
  self->signs = self->accepted + model->nVariablesReal;
  self->trialSigns = self->signs + NUMBER_OF_EVENT_INDICATORS;
  self->inputs = self->trialSigns + NUMBER_OF_EVENT_INDICATORS;
  for (fmi2ValueReference reference = 0; reference < model->nVariablesReal; reference++) {
    fmi2ValueReference input = mapInputReference2InputNumber(reference);
    if (input < NUMBER_OF_REAL_INPUTS) self->inputReferences[input] = reference;
  }
  self->nextStep = DDAE_MAX_STEP;
  self->spacing = 5 * DDAE_INTERVAL;
  self->ownStep = self->nextStop = INFINITY;
  messageFunction = takeMessage;
  omc_assert = takeAssertion;
  omc_terminate = takeTermination;
  return 1;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
  ModelInstance *omc = omcInstantiate(name, type, guid, resources, functions, visible, logging);
  if (!omc || createInstance(omc)) return omc;
  omcFreeInstance(omc);
  return NULL;
}

/* omc leaves the thread's data pointing at the instance that it has freed, and the next instance would follow that. */
void fmi2FreeInstance(fmi2Component component) {
  if (!component) return;
  threadData_t *thread = ((ModelInstance *)component)->threadData;
  int isCurrent = pthread_getspecific(mmc_thread_data_key) == thread;
  freeInstance(instanceOf(component));
  omcFreeInstance(component);
  if (isCurrent) pthread_setspecific(mmc_thread_data_key, NULL);
}

fmi2Status fmi2Reset(fmi2Component component) {
  instanceOf(component);
  fmi2Status status = omcReset(component);
  if (status != fmi2OK) return status;
  freeInstance(instanceOf(component));
  return createInstance(component) ? fmi2OK : fmi2Fatal;
}

/* An importer can ask for a finer tolerance than the FMU was checked with, but not for a coarser one. */
fmi2Status fmi2EnterInitializationMode(fmi2Component component) {
  Instance *self = instanceOf(component);
  fmi2Status status = omcEnterInitializationMode(component);
  if (status != fmi2OK) return status;
  ModelInstance *omc = self->omc;
  double asked = omc->toleranceDefined && omc->tolerance > 0 ? omc->tolerance : DDAE_TOLERANCE;
  self->radau.tolerance = self->tolerance = fmax(fmin(asked, DDAE_TOLERANCE), 1e-12);
  omc->fmuData->simulationInfo->startTime = self->ownEnd = timeOf(self);
  if (isCoSimulation(omc)) setZCtol(1e4 * hysteresis());
  return fmi2OK;
}
