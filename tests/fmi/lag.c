/* An FMI 2.0 FMU of der(x) = u - x, for tests without omc. The variable LAG_FAULT chooses what is wrong with it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include "fmi2FunctionTypes.h"

enum { X, RATE, U };
static double now, values[3];
static const fmi2CallbackFunctions *host;

static int fault(const char *name) { return getenv("LAG_FAULT") && !strcmp(getenv("LAG_FAULT"), name); }

static fmi2Status update(void) {
  values[RATE] = values[U] - values[X] * (fault("wrong") ? 1.02 : 1);
  if (now < 0.5) return fmi2OK;
  if (fault("crash")) abort();
  if (fault("hang")) {
    FILE *file = fopen(getenv("LAG_PID"), "w");
    fprintf(file, "%d", getpid());
    fclose(file);
    sleep(600);
  }
  if (!fault("error")) return fmi2OK;
  host->logger(NULL, "lag", fmi2Error, "logStatusError", "too hot at %d degrees", 90);
  return fmi2Error;
}

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
  host = functions;
  values[X] = 1;
  return values;
}
fmi2Status fmi2GetReal(void *c, const fmi2ValueReference at[], size_t count, double found[]) {
  fmi2Status status = update();
  for (size_t k = 0; k < count; k++) found[k] = values[at[k]];
  return status;
}
fmi2Status fmi2SetReal(void *c, const fmi2ValueReference at[], size_t count, const double given[]) {
  for (size_t k = 0; k < count; k++) values[at[k]] = given[k];
  return fmi2OK;
}
fmi2Status fmi2SetTime(void *c, double time) { now = time; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(void *c, const double x[], size_t n) { values[X] = x[0]; return fmi2OK; }
fmi2Status fmi2GetContinuousStates(void *c, double x[], size_t n) { x[0] = values[X]; return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(void *c, double x[], size_t n) { x[0] = 1; return fmi2OK; }
fmi2Status fmi2GetDerivatives(void *c, double x[], size_t n) { update(); x[0] = values[RATE]; return fmi2OK; }
fmi2Status fmi2NewDiscreteStates(void *c, fmi2EventInfo *info) { memset(info, 0, sizeof *info); return fmi2OK; }
fmi2Status fmi2DoStep(void *c, double time, double step, fmi2Boolean final) {
  now = time;
  update();
  values[X] += step * values[RATE] * (fault("cosimulation") ? 2 : fault("coarse") ? 1.02 : 1);
  return fmi2OK;
}

#define IDLE(name) fmi2Status fmi2##name() { return fmi2OK; }
IDLE(GetTypesPlatform) IDLE(GetVersion) IDLE(SetDebugLogging) IDLE(FreeInstance) IDLE(SetupExperiment)
IDLE(EnterInitializationMode) IDLE(ExitInitializationMode) IDLE(Terminate) IDLE(Reset) IDLE(GetInteger) IDLE(GetBoolean)
IDLE(GetString) IDLE(SetInteger) IDLE(SetBoolean) IDLE(SetString) IDLE(GetFMUstate) IDLE(SetFMUstate) IDLE(FreeFMUstate)
IDLE(SerializedFMUstateSize) IDLE(SerializeFMUstate) IDLE(DeSerializeFMUstate) IDLE(GetDirectionalDerivative)
IDLE(EnterEventMode) IDLE(EnterContinuousTimeMode) IDLE(CompletedIntegratorStep) IDLE(GetEventIndicators)
IDLE(SetRealInputDerivatives) IDLE(GetRealOutputDerivatives) IDLE(CancelStep) IDLE(GetStatus) IDLE(GetRealStatus)
IDLE(GetIntegerStatus) IDLE(GetBooleanStatus) IDLE(GetStringStatus)
