/* Setwise coordinate descent in plain C, as a yardstick. Built with -DDIM=d -DROWS=rows. */
#include <float.h>
#include <math.h>
#include <stdint.h>

enum { SU, SGS, SL, SGSL };

typedef struct {
    int32_t n;
    const int32_t *offsets, *partners;
    const double *smoothness; /* L per slot */
    double *y, *theta;
    /* Least squares: theta = inverse (y + linear). */
    const double *inverse, *linear;
    /* Logistic: each node's rows times their labels, as DIM x ROWS, and the penalty. */
    const double *features;
    double l2;
} Network;

static inline uint64_t splitmix(uint64_t *state) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return z ^ z >> 31;
}

static inline void solve_least_squares(const Network *net, int node) {
    const double *restrict inverse = net->inverse + node * DIM * DIM;
    double shifted[DIM];
    for (int a = 0; a < DIM; a++) shifted[a] = net->y[node * DIM + a] + net->linear[node * DIM + a];
    for (int a = 0; a < DIM; a++) {
        double sum = 0;
        for (int b = 0; b < DIM; b++) sum += inverse[a * DIM + b] * shifted[b];
        net->theta[node * DIM + a] = sum;
    }
}

/* The Newton direction at theta. Returns f(theta), and leaves the gradient of f - <y, .>. */
static double newton_direction(const Network *net, int node, const double *theta,
                               double *gradient, double *direction) {
    const double(*x)[ROWS] = (const double(*)[ROWS])net->features + node * DIM;
    double error[ROWS], curvature[ROWS], system[DIM][DIM + 1], value = 0;
    for (int r = 0; r < ROWS; r++) {
        double margin = 0;
        for (int a = 0; a < DIM; a++) margin += x[a][r] * theta[a];
        double decay = exp(-fabs(margin)), share = 1 / (1 + decay);
        value += (log(1 + decay) + fmax(-margin, 0)) / ROWS;
        error[r] = (margin > 0 ? decay * share : share) / ROWS;
        curvature[r] = decay * share * share / ROWS;
    }
    for (int a = 0; a < DIM; a++) {
        double sum = 0;
        for (int r = 0; r < ROWS; r++) sum += x[a][r] * error[r];
        value += net->l2 * theta[a] * theta[a];
        system[a][DIM] = gradient[a] = 2 * net->l2 * theta[a] - sum - net->y[node * DIM + a];
        for (int b = 0; b <= a; b++) {
            sum = a == b ? 2 * net->l2 : 0;
            for (int r = 0; r < ROWS; r++) sum += x[a][r] * x[b][r] * curvature[r];
            system[a][b] = system[b][a] = sum;
        }
    }
    for (int pivot = 0; pivot < DIM; pivot++)
        for (int a = 0; a < DIM; a++) {
            double factor = a == pivot ? 0 : system[a][pivot] / system[pivot][pivot];
            for (int b = pivot; b <= DIM; b++) system[a][b] -= factor * system[pivot][b];
        }
    for (int a = 0; a < DIM; a++) direction[a] = system[a][DIM] / system[a][a];
    return value;
}

/* The same warm start, line search and stopping test as jaxcd's. */
static void solve_logistic(const Network *net, int node) {
    double *theta = net->theta + node * DIM, direction[DIM] = {0};
    double value = DBL_MAX, decrement = 0, length = 0;
    for (int count = 0; count < 200; count++) {
        double trial[DIM], gradient[DIM], next[DIM], linear = 0, slope = 0, gain = 0;
        for (int a = 0; a < DIM; a++) trial[a] = theta[a] - length * direction[a];
        double own = newton_direction(net, node, trial, gradient, next);
        for (int a = 0; a < DIM; a++) {
            linear += net->y[node * DIM + a] * trial[a];
            slope += gradient[a] * direction[a];
            gain += gradient[a] * next[a];
        }
        double rounding = 4 * 0x1p-52 * (fabs(own) + fabs(linear));
        if (slope < 0 && own - linear > value - 1e-4 * length * decrement + rounding) {
            length /= 2;
            continue;
        }
        value = own - linear, decrement = gain, length = 1;
        int done = gain <= rounding;
        for (int a = 0; a < DIM; a++) theta[a] = trial[a] - done * next[a], direction[a] = next[a];
        if (done) return;
    }
}

static inline int pick(const Network *net, int rule, int node, uint32_t word) {
    int first = net->offsets[node], end = net->offsets[node + 1], best = first;
    if (rule == SU) return first + (int)((uint64_t)word * (end - first) >> 32);
    if (rule == SL) {
        double total = 0, running = 0;
        for (int slot = first; slot < end; slot++) total += net->smoothness[slot];
        total *= word * 0x1p-32;
        for (int slot = first; slot < end - 1; slot++) best += (running += net->smoothness[slot]) <= total;
        return best;
    }
    double highest = -1;
    for (int slot = first; slot < end; slot++) {
        double score = 0;
        for (int a = 0; a < DIM; a++) {
            double g = net->theta[node * DIM + a] - net->theta[net->partners[slot] * DIM + a];
            score += g * g;
        }
        if (rule == SGSL) score /= net->smoothness[slot];
        best = score > highest ? slot : best;
        highest = score > highest ? score : highest;
    }
    return best;
}

static inline __attribute__((always_inline)) void loop(Network net, int rule, double step, int64_t steps) {
    uint64_t random = 1;
    while (steps--) {
        uint64_t words = splitmix(&random);
        int i = (words >> 32) * net.n >> 32, slot = pick(&net, rule, i, words), j = net.partners[slot];
        double size = rule >= SL ? 1 / net.smoothness[slot] : step;
        for (int a = 0; a < DIM; a++) {
            double shift = size * (net.theta[i * DIM + a] - net.theta[j * DIM + a]);
            net.y[i * DIM + a] -= shift;
            net.y[j * DIM + a] += shift;
        }
        if (net.features) solve_logistic(&net, i), solve_logistic(&net, j);
        else solve_least_squares(&net, i), solve_least_squares(&net, j);
    }
}

/* Each rule gets a loop of its own, with no test of the rule inside it. */
void run(const Network *net, int rule, double step, int64_t steps) {
    if (rule == SU) loop(*net, SU, step, steps);
    if (rule == SGS) loop(*net, SGS, step, steps);
    if (rule == SL) loop(*net, SL, step, steps);
    if (rule == SGSL) loop(*net, SGSL, step, steps);
}
