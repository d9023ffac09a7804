/* The part of an FMU's runtime that comes from modelica-ddae, under the MIT licence.
 *
 * omc's fmu2_model_interface.c includes this file at its end, so the FMU's list of source files stays as it is. Each
 * FMI function that is defined here has been renamed there, from fmi2Name to omcName.
 */
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "settings.h"

#include "past.c"
#include "radau.c"

#include "instance.c"
#include "delays.c"
#include "exchange.c"
#include "cosimulation.c"
