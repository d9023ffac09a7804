/* One step of the Radau IIA method of order 5, as in section IV.8 of Hairer and Wanner, Solving Ordinary Differential
 * Equations II. This file knows nothing of omc.
 *
 * The Jacobian counts as zero until the iteration fails with that. So a model that is not stiff needs no matrix.
 */

static const double RADAU_NODES[3] = {0.15505102572168222, 0.6449489742783178, 1};
static const double RADAU_ERROR[3] = {-10.048809399827414, 1.382142733160748, -1.0 / 3};

/* The inverse of the method's matrix has the eigenvalues GAMMA and ALPHA +- i BETA, and the real eigenbasis BASIS. */
static const double RADAU_GAMMA = 3.637834252744496, RADAU_ALPHA = 2.681082873627752, RADAU_BETA = 3.050430199247411;
static const double RADAU_INVERSE[3][3] = {{3.224744871391589, 1.167840084690405, -0.253197264742181},
                                           {-3.567840084690405, 0.775255128608411, 1.053197264742181},
                                           {5.531972647421808, -7.531972647421808, 5}};
static const double RADAU_BASIS[3][3] = {{0.094438762488975, -0.141255295020954, -0.030029194105147},
                                         {0.250213122965332, 0.204129352293800, 0.382942112757262},
                                         {1, 1, 0}};
static const double RADAU_TO_BASIS[3][3] = {{4.178718591551914, 0.327682820761056, 0.523376445499453},
                                            {-4.178718591551914, -0.327682820761056, 0.476623554500547},
                                            {-0.502872634945774, 2.571926949855608, -0.596039204828223}};

/* Returns 0 where the model has no value. */
typedef int (*Rates)(void *model, double time, const double *states, double *rates);

typedef struct {
  size_t size;
  double *entries; /* by rows */
  size_t *pivots;
} Factors;

typedef struct {
  size_t size;
  Rates rates;
  void *model;
  double tolerance;
  double time, *states, *slopes; /* at the start of the step */
  double *floors;                /* a state counts as at least this large */
  double step, *stages[3];       /* what each stage adds to the states */
  double *work[3], *pairs, *point;
  double *jacobian, factoredStep;
  int jacobianIsFresh;
  Factors real, pair;
} Radau;

/* Gaussian elimination that skips zeros, which most entries are. Returns 0 if the matrix is singular. */
static int factorize(Factors *factors) {
  size_t n = factors->size;
  double *a = factors->entries;
  for (size_t k = 0; k < n; k++) {
    size_t best = k, end = n;
    for (size_t row = k + 1; row < n; row++)
      if (fabs(a[row * n + k]) > fabs(a[best * n + k])) best = row;
    if (!(fabs(a[best * n + k]) > 0)) return 0;
    factors->pivots[k] = best;
    for (size_t column = k; column < n && best != k; column++) {
      double kept = a[k * n + column];
      a[k * n + column] = a[best * n + column];
      a[best * n + column] = kept;
    }
    while (a[k * n + end - 1] == 0) end--;
    for (size_t row = k + 1; row < n; row++) {
      if (a[row * n + k] == 0) continue;
      double factor = a[row * n + k] /= a[k * n + k];
      for (size_t column = k + 1; column < end; column++) a[row * n + column] -= factor * a[k * n + column];
    }
  }
  return 1;
}

static void solveFactored(const Factors *factors, double *x) {
  size_t n = factors->size;
  const double *a = factors->entries;
  for (size_t k = 0; k < n; k++) {
    double pivot = x[factors->pivots[k]];
    x[factors->pivots[k]] = x[k];
    x[k] = pivot;
    for (size_t row = k + 1; row < n; row++) x[row] -= a[row * n + k] * pivot;
  }
  for (size_t k = n; k-- > 0;) {
    for (size_t column = k + 1; column < n; column++) x[k] -= a[k * n + column] * x[column];
    x[k] /= a[k * n + k];
  }
}

/* Returns 0 if there is no memory. */
static int radauCreate(Radau *radau, size_t n, Rates rates, void *model) {
  double *next = calloc(12 * n + 1, sizeof(double));
  *radau = (Radau){.size = n, .rates = rates, .model = model, .states = next};
  if (!next) return 0;
  radau->slopes = next += n;
  radau->floors = next += n;
  radau->point = next += n;
  for (int stage = 0; stage < 3; stage++) {
    radau->stages[stage] = next += n;
    radau->work[stage] = next += n;
  }
  radau->pairs = next + n;
  return 1;
}

static void radauFree(Radau *radau) {
  free(radau->states);
  free(radau->jacobian);
  free(radau->real.pivots);
}

/* By differences, at the start of the step. Returns 0 if there is no memory. */
static int radauRenewJacobian(Radau *radau) {
  size_t n = radau->size;
  if (!radau->jacobian) {
    if (!radau->real.pivots && !(radau->real.pivots = calloc(3 * n, sizeof(size_t)))) return 0;
    if (!(radau->jacobian = calloc(6 * n * n, sizeof(double)))) return 0;
    radau->real = (Factors){n, radau->jacobian + n * n, radau->real.pivots};
    radau->pair = (Factors){2 * n, radau->jacobian + 2 * n * n, radau->real.pivots + n};
  }
  memcpy(radau->point, radau->states, n * sizeof(double));
  for (size_t column = 0; column < n; column++) {
    double state = radau->states[column];
    double change = 1e-7 * (fabs(state) + 1e3 * radau->floors[column]) + 1e-9 * fabs(radau->step * radau->slopes[column]);
    int known = 0;
    for (int side = 1; side >= -1 && !known; side -= 2) {
      radau->point[column] = state + side * change;
      known = radau->rates(radau->model, radau->time, radau->point, radau->work[0]);
    }
    change = radau->point[column] - state;
    for (size_t row = 0; row < n; row++)
      radau->jacobian[row * n + column] = known ? (radau->work[0][row] - radau->slopes[row]) / change : 0;
    radau->point[column] = state;
  }
  radau->factoredStep = 0;
  return radau->jacobianIsFresh = 1;
}

/* The complex system is kept as a real one, with the two parts of each unknown side by side. */
static int radauFactorize(Radau *radau) {
  size_t n = radau->size;
  double step = radau->step, *real = radau->real.entries, *pair = radau->pair.entries;
  if (!radau->jacobian || fabs(radau->factoredStep - step) < 0.1 * step) return 1;
  for (size_t row = 0; row < n; row++)
    for (size_t column = 0; column < n; column++) {
      double entry = radau->jacobian[row * n + column], unit = (row == column) / step;
      double *upper = pair + 4 * row * n + 2 * column, *lower = upper + 2 * n;
      real[row * n + column] = RADAU_GAMMA * unit - entry;
      upper[0] = lower[1] = RADAU_ALPHA * unit - entry;
      upper[1] = -(lower[0] = RADAU_BETA * unit);
    }
  radau->factoredStep = factorize(&radau->real) && factorize(&radau->pair) ? step : 0;
  return radau->factoredStep > 0;
}

static void radauSolveReal(const Radau *radau, double *x) {
  if (radau->jacobian) solveFactored(&radau->real, x);
  else for (size_t k = 0; k < radau->size; k++) x[k] *= radau->step / RADAU_GAMMA;
}

static void radauSolvePairs(const Radau *radau, double *x) {
  double scale = radau->step / (RADAU_ALPHA * RADAU_ALPHA + RADAU_BETA * RADAU_BETA);
  if (radau->jacobian) solveFactored(&radau->pair, x);
  else for (size_t k = 0; k < 2 * radau->size; k += 2) {
    double first = x[k], second = x[k + 1];
    x[k] = scale * (RADAU_ALPHA * first + RADAU_BETA * second);
    x[k + 1] = scale * (RADAU_ALPHA * second - RADAU_BETA * first);
  }
}

static double dotThree(const double *weights, double first, double second, double third) {
  return weights[0] * first + weights[1] * second + weights[2] * third;
}

static double radauCombined(const Radau *radau, const double *weights, size_t k) {
  return dotThree(weights, radau->stages[0][k], radau->stages[1][k], radau->stages[2][k]);
}

/* In units of the error that the state may have. A value that is no number is infinitely large. */
static double radauWeighed(const Radau *radau, size_t k, double error) {
  double size = fmax(fabs(radau->states[k]), fabs(radau->states[k] + radau->stages[2][k])) + radau->floors[k];
  double weighed = fabs(error) / (radau->tolerance * size);
  return isnan(weighed) ? INFINITY : weighed;
}

/* One round of the simplified Newton iteration. Returns the size of its correction. */
static double radauCorrect(Radau *radau) {
  size_t n = radau->size;
  double *single = radau->point, *pairs = radau->pairs, largest = 0;
  for (int stage = 0; stage < 3; stage++) {
    double time = radau->time + RADAU_NODES[stage] * radau->step;
    for (size_t k = 0; k < n; k++) radau->point[k] = radau->states[k] + radau->stages[stage][k];
    if (!radau->rates(radau->model, time, radau->point, radau->work[stage])) return INFINITY;
  }
  for (size_t k = 0; k < n; k++) {
    double rest[3];
    for (int stage = 0; stage < 3; stage++)
      rest[stage] = radau->work[stage][k] - radauCombined(radau, RADAU_INVERSE[stage], k) / radau->step;
    single[k] = dotThree(RADAU_TO_BASIS[0], rest[0], rest[1], rest[2]);
    pairs[2 * k] = dotThree(RADAU_TO_BASIS[1], rest[0], rest[1], rest[2]);
    pairs[2 * k + 1] = dotThree(RADAU_TO_BASIS[2], rest[0], rest[1], rest[2]);
  }
  radauSolveReal(radau, single);
  radauSolvePairs(radau, pairs);
  for (size_t k = 0; k < n; k++)
    for (int stage = 2; stage >= 0; stage--) {
      double correction = dotThree(RADAU_BASIS[stage], single[k], pairs[2 * k], pairs[2 * k + 1]);
      radau->stages[stage][k] += correction;
      largest = fmax(largest, radauWeighed(radau, k, correction));
    }
  return largest;
}

static int radauConverges(Radau *radau) {
  double before = INFINITY;
  if (!radauFactorize(radau)) return 0;
  for (int stage = 0; stage < 3; stage++)
    for (size_t k = 0; k < radau->size; k++)
      radau->stages[stage][k] = radau->jacobian ? 0 : RADAU_NODES[stage] * radau->step * radau->slopes[k];
  for (int round = 0; round < 12; round++) {
    double size = radauCorrect(radau);
    if (size < 0.01) return 1;
    /* A chain of states that are at rest is set in motion link by link, so the first corrections need not shrink. */
    if (isinf(size) || size > (round < 4 ? 2 : 0.7) * before) return size < 0.1;
    before = size;
  }
  return 0;
}

static double radauEstimate(Radau *radau, const double *slopes) {
  double *error = radau->work[0], largest = 0;
  for (size_t k = 0; k < radau->size; k++) error[k] = slopes[k] + radauCombined(radau, RADAU_ERROR, k) / radau->step;
  radauSolveReal(radau, error);
  for (size_t k = 0; k < radau->size; k++) largest = fmax(largest, radauWeighed(radau, k, error[k]));
  return largest;
}

/* Returns the step's error, which grows with its fourth power and may be 1. It is infinite if there is no step. */
static double radauTry(Radau *radau, double step) {
  radau->step = step;
  if (!radau->size) return 0;
  if (!radauConverges(radau) && (radau->jacobianIsFresh || !radauRenewJacobian(radau) || !radauConverges(radau)))
    return INFINITY;
  double error = radauEstimate(radau, radau->slopes);
  if (error <= 1 || !radau->jacobian) return error;
  /* The first estimate is too large for a stiff state that is not at rest. */
  for (size_t k = 0; k < radau->size; k++) radau->point[k] = radau->states[k] + radau->work[0][k];
  return radau->rates(radau->model, radau->time, radau->point, radau->work[1]) ? radauEstimate(radau, radau->work[1]) : error;
}

/* The cubic that is 0 at the start of the step and has the given values at the nodes, as weights of those values. */
static void radauWeights(double share, double *weights) {
  for (int stage = 0; stage < 3; stage++) {
    weights[stage] = share / RADAU_NODES[stage];
    for (int other = 0; other < 3; other++)
      if (other != stage) weights[stage] *= (share - RADAU_NODES[other]) / (RADAU_NODES[stage] - RADAU_NODES[other]);
  }
}

/* The states at a share of the step that was tried last. They are valid until the next call. */
static const double *radauStatesAt(Radau *radau, double share) {
  double weights[3];
  radauWeights(share, weights);
  for (size_t k = 0; k < radau->size; k++) radau->point[k] = radau->states[k] + radauCombined(radau, weights, k);
  return radau->point;
}
