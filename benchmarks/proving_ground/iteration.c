/* One real-time iteration of multiple-shooting NMPC: linearise, condense, solve, expand.
 *
 * iteration.py puts in front of this file the sizes, and CasADi's code for `stage`.
 */
#include <math.h>
#include <string.h>

#include "daqp/api.h"

enum {
  PLAN = STAGES * INPUTS,
  LANES = 8,
  BLOCKS = PLAN / LANES + 1, /* room for a constant in column 0, and then the plan */
  QUATERNION = 3,            /* where it starts in a state */
};
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double))));

/* An affine function of the change in the plan. */
typedef union {
  Lanes block[BLOCKS];
  double at[BLOCKS * LANES];
} Row;

/* The caller's buffer. `layout` in iteration.py describes each field. */
typedef struct {
  double states[STAGES + 1][STATES];
  double inputs[PLAN];
  double active[PLAN];
  double constants[CONSTANTS];
  double steps[STAGES];
  double targets[STAGES][TARGETS];
  double input_targets[STAGES][INPUTS];
  double input_weight[INPUTS][INPUTS];
  double low, high, largest_turn, time;
} Problem;

/* The outputs of `stage`. */
typedef struct {
  double gap[STATES];
  double by_state[STATES][STATES];
  double by_input[STATES][INPUTS];
  double residual[RESIDUALS];
  double residual_by_state[RESIDUALS][STATES];
} Stage;

static void linearise(const Problem *p, int k, Stage *s) {
  const double *arguments[STAGE_ARGUMENTS] = {
      p->states[k], p->inputs + k * INPUTS, p->states[k + 1],
      p->steps + k, p->targets[k],          p->constants};
  double *results[STAGE_RESULTS] = {s->gap, s->by_state[0], s->by_input[0], s->residual,
                                    s->residual_by_state[0]};
  double work[STAGE_WORK + 1];
  stage(arguments, results, 0, work, 0);
}

/* out = matrix * rows, in the blocks that are in use. */
static inline void multiply(int count, const double matrix[][STATES], const Row *rows, int blocks,
                            Row *out) {
  for (int b = 0; b < blocks; b++)
    for (int i = 0; i < count; i++) {
      Lanes sum = {0};
      for (int j = 0; j < STATES; j++) sum += matrix[i][j] * rows[j].block[b];
      out[i].block[b] = sum;
    }
}

/* Eliminate the states. Row 1 + i of `cost` gets gradient i, and the Hessian's lower triangle. */
static void condense(const Problem *p, const Stage *stages, Row *cost) {
  Row states[2][STATES] = {0}, residuals[RESIDUALS];
  for (int k = 0; k < STAGES; k++) {
    const Stage *s = stages + k;
    const int first = 1 + k * INPUTS, used = first + INPUTS, blocks = (used - 1) / LANES + 1;
    Row *next = states[(k + 1) % 2];
    multiply(STATES, s->by_state, states[k % 2], blocks, next);
    for (int i = 0; i < STATES; i++) {
      next[i].at[0] += s->gap[i];
      for (int j = 0; j < INPUTS; j++) next[i].at[first + j] = s->by_input[i][j];
    }
    multiply(RESIDUALS, s->residual_by_state, next, blocks, residuals);
    for (int r = 0; r < RESIDUALS; r++) residuals[r].at[0] += s->residual[r];
    for (int b = 0; b < blocks; b++)
      for (int i = b * LANES; i < used; i++) {
        Lanes sum = cost[i].block[b];
        for (int r = 0; r < RESIDUALS; r++) sum += residuals[r].at[i] * residuals[r].block[b];
        cost[i].block[b] = sum;
      }
    for (int i = 0; i < INPUTS; i++)
      for (int j = 0; j < INPUTS; j++) {
        const double weight = p->steps[k] * p->input_weight[i][j];
        cost[first + i].at[first + j] += weight;
        cost[first + i].at[0] += weight * (p->inputs[k * INPUTS + j] - p->input_targets[k][j]);
      }
  }
}

/* Minimise without bounds, eliminating from the last input back. Say if the bounds hold. */
static int solve_free(const Problem *p, const Row *cost, double *change) {
  Row rows[PLAN + 1];
  memcpy(rows, cost, sizeof rows);
  for (int pivot = PLAN; pivot > 1; pivot--) {
    const double inverse = 1 / rows[pivot].at[pivot];
    for (int b = 0; b * LANES < pivot; b++) {
      const Lanes scaled = inverse * rows[pivot].block[b];
      for (int i = b * LANES; i < pivot; i++) rows[i].block[b] -= rows[pivot].at[i] * scaled;
    }
  }
  for (int i = 0; i < PLAN; i++) {
    const double *row = rows[1 + i].at;
    double sum = row[0];
    for (int j = 0; j < i; j++) sum += row[1 + j] * change[j];
    change[i] = -sum / row[1 + i];
    const double input = p->inputs[i] + change[i];
    if (!(p->low <= input && input <= p->high)) return 0;
  }
  return 1;
}

/* Minimise within the bounds by DAQP, starting from the bounds that were active last time. */
static int solve_bounded(Problem *p, const Row *cost, double *change) {
  double hessian[PLAN][PLAN], gradient[PLAN], low[PLAN], high[PLAN];
  int sense[PLAN];
  for (int i = 0; i < PLAN; i++) {
    for (int j = 0; j <= i; j++) hessian[i][j] = hessian[j][i] = cost[1 + i].at[1 + j];
    gradient[i] = cost[1 + i].at[0];
    low[i] = p->low - p->inputs[i];
    high[i] = p->high - p->inputs[i];
    sense[i] = p->active[i] > 0 ? ACTIVE : p->active[i] < 0 ? ACTIVE | LOWER : 0;
  }
  DAQPProblem qp = {PLAN, PLAN, PLAN, hessian[0], gradient, 0, high, low, sense};
  DAQPResult result = {.x = change, .lam = p->active};
  daqp_quadprog(&result, &qp, 0);
  return result.exitflag > 0;
}

/* Apply the change, or the part of it that turns no attitude by more than is trusted. */
static int expand(Problem *p, const Stage *stages, const double *change) {
  double moves[STAGES + 1][STATES] = {0}, share = 1;
  for (int k = 0; k < STAGES; k++)
    for (int i = 0; i < STATES; i++) {
      double move = stages[k].gap[i];
      for (int j = 0; j < STATES; j++) move += stages[k].by_state[i][j] * moves[k][j];
      for (int j = 0; j < INPUTS; j++) move += stages[k].by_input[i][j] * change[k * INPUTS + j];
      if (!isfinite(move)) return 0;
      moves[k + 1][i] = move;
      if (QUATERNION <= i && i < QUATERNION + 4 && share * 2 * fabs(move) > p->largest_turn)
        share = p->largest_turn / (2 * fabs(move));
    }
  for (int i = 0; i < PLAN; i++) p->inputs[i] += (i < INPUTS ? 1 : share) * change[i];
  for (int k = 1; k <= STAGES; k++) {
    for (int i = 0; i < STATES; i++) p->states[k][i] += share * moves[k][i];
    double *q = p->states[k] + QUATERNION;
    const double size = sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]);
    for (int i = 0; i < 4; i++) q[i] /= size;
  }
  return 1;
}

/* Improve the plan in `p` by one Gauss-Newton step. Return 0 if that failed. */
int iterate(Problem *p) {
  Stage stages[STAGES];
  Row cost[PLAN + 1] = {0};
  double change[PLAN];
  for (int k = 0; k < STAGES; k++) linearise(p, k, stages + k);
  condense(p, stages, cost);
  if (solve_free(p, cost, change))
    memset(p->active, 0, sizeof p->active);
  else if (!solve_bounded(p, cost, change))
    return 0;
  return expand(p, stages, change);
}
