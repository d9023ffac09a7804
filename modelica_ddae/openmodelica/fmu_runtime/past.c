/* The past of one delayed signal. This file knows nothing of omc.
 *
 * A past is a list of knots in the order of time. Two knots with the same time are a jump. Between jumps, the signal is
 * a cubic through the four knots that are smoothest (the ENO stencil of Harten, Engquist, Osher and Chakravarthy), so
 * that a kink spoils no interval but its own.
 *
 * The reader sees one stretch between two jumps, and moves on to the next one only when told to. So a delayed jump
 * happens at an event, and never inside an integrator's step.
 */

typedef struct {
  double time, value;
} Knot;

typedef struct {
  Knot *knots;
  long count, room;
  long first, last; /* the knots of the reader's stretch */
  int odd;          /* whether the reader has passed an odd number of jumps */
} Past;

static void pastClear(Past *past) { past->count = past->first = past->last = past->odd = 0; }

static int pastJumpsAfter(const Past *past, long knot) {
  return knot >= 0 && knot + 1 < past->count && past->knots[knot].time == past->knots[knot + 1].time;
}

static void pastExtendStretch(Past *past) {
  while (past->last + 1 < past->count && !pastJumpsAfter(past, past->last)) past->last++;
}

/* The latest knot from `low` to `high` that is not after the time, or else `low`. */
static long pastSearch(const Past *past, long low, long high, double time) {
  while (low < high) {
    long middle = high - (high - low) / 2;
    if (past->knots[middle].time <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

/* Nothing before `oldest` will be read again. Returns 0 if there is no memory. */
static int pastAppend(Past *past, double time, double value, double oldest) {
  if (past->count == past->room) {
    long spare = past->count ? pastSearch(past, 0, past->last, oldest) - 3 : 0;
    if (spare > past->count / 2) {
      past->count -= spare;
      past->first = past->first > spare ? past->first - spare : 0;
      past->last -= spare;
      memmove(past->knots, past->knots + spare, past->count * sizeof(Knot));
    } else {
      Knot *grown = realloc(past->knots, (2 * past->room + 64) * sizeof(Knot));
      if (!grown) return 0;
      past->knots = grown;
      past->room = 2 * past->room + 64;
    }
  }
  past->knots[past->count].time = time;
  past->knots[past->count++].value = value;
  pastExtendStretch(past);
  return 1;
}

static void pastStepBack(Past *past) {
  past->last = --past->first;
  while (past->first > 0 && !pastJumpsAfter(past, past->first - 1)) past->first--;
  past->odd ^= 1;
}

/* An importer may take back the end of a step. */
static void pastForgetAfter(Past *past, double time) {
  while (past->count > 1 && past->knots[past->count - 1].time > time) past->count--;
  while (past->first >= past->count && past->first > 0) pastStepBack(past);
  if (past->count && past->last >= past->count) past->last = past->count - 1;
}

/* The time of the jump that ends the reader's stretch. */
static double pastNextJump(const Past *past) {
  return past->last + 1 < past->count ? past->knots[past->last].time : INFINITY;
}

static double pastPreviousJump(const Past *past) { return past->first ? past->knots[past->first].time : -INFINITY; }

/* Whether a reader at this time has left its stretch. After `pastMoveReader`, it has not, with room to spare. */
static int pastIsOverdue(const Past *past, double time, double instant) {
  return time > pastNextJump(past) + instant / 4 || time < pastPreviousJump(past) - 2 * instant;
}

/* A jump that is less than an instant ahead counts as passed. Returns whether the reader has moved. */
static int pastMoveReader(Past *past, double time, double instant) {
  long before = past->first;
  while (time >= pastNextJump(past) - instant) {
    past->first = ++past->last;
    pastExtendStretch(past);
    past->odd ^= 1;
  }
  while (time < pastPreviousJump(past) - 1.5 * instant) pastStepBack(past);
  return past->first != before;
}

/* The highest divided difference of at most five knots. */
static double dividedDifference(const Knot *knots, int count) {
  double table[5];
  for (int k = 0; k < count; k++) table[k] = knots[k].value;
  for (int order = 1; order < count; order++)
    for (int k = 0; k + order < count; k++) table[k] = (table[k + 1] - table[k]) / (knots[k + order].time - knots[k].time);
  return table[0];
}

/* The cubic for the interval after this knot of the reader's stretch. */
static double pastCubic(const Past *past, long low, double time) {
  const Knot *knots = past->knots;
  long high = low + 1;
  double value = knots[low].value + (time - knots[low].time) * dividedDifference(knots + low, 2);
  double product = (time - knots[low].time) * (time - knots[high].time);
  double least = 0.01 * (knots[high].time - knots[low].time); /* a closer knot would magnify its own error */
  for (int count = 3; count <= 4; count++) {
    int left = low > past->first && knots[low].time - knots[low - 1].time >= least;
    int right = high < past->last && knots[high + 1].time - knots[high].time >= least;
    if (!left && !right) break;
    double before = left ? dividedDifference(knots + low - 1, count) : INFINITY;
    double after = right ? dividedDifference(knots + low, count) : INFINITY;
    left = left && !(fabs(after) < fabs(before));
    value += product * (left ? before : after);
    product *= time - knots[left ? --low : ++high].time;
  }
  return value;
}

/* Outside the reader's stretch, this is the value at its nearer end. */
static double pastValue(const Past *past, double time) {
  if (time <= past->knots[past->first].time) return past->knots[past->first].value;
  if (time >= past->knots[past->last].time) return past->knots[past->last].value;
  return pastCubic(past, pastSearch(past, past->first, past->last, time), time);
}

/* The time up to which the newest cubic may be carried on. */
static double pastHorizon(const Past *past) {
  const Knot *newest = past->knots + past->last;
  return past->last - past->first < 3 ? newest->time : newest->time + 2 * (newest->time - newest[-1].time);
}

/* How far apart knots may be for this error, if the signal goes on as its newest knots do. */
static double pastSpacing(const Past *past, double error) {
  for (long knot = past->count - 5; knot < past->count - 1; knot++)
    if (knot < 0 || pastJumpsAfter(past, knot)) return INFINITY;
  return pow(error / fabs(dividedDifference(past->knots + past->count - 5, 5)), 0.25);
}
