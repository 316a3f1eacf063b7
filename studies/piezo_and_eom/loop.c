/* The exported controller around a sampled plant with one sensor and ORDER states, for run.py. */
#include <string.h>

#include "controller.h"

#define WIDTH (ORDER + CONTROLLER_OUTPUTS)

static double dot(const double *row, const double *values)
{
    double sum = 0;
    int i;

    for (i = 0; i < WIDTH; ++i) {
        sum += row[i] * values[i];
    }
    return sum;
}

/* `plant` is [A B; C 0]. Each row of `record` comes with the disturbance, and leaves with y and u. */
void close_loop(double plant[][WIDTH], double record[][1 + CONTROLLER_OUTPUTS], int samples)
{
    double now[WIDTH] = {0}, next[ORDER];  /* the states, then u */
    controller_state state;
    int i, k;

    controller_reset(&state);
    for (k = 0; k < samples; ++k) {
        record[k][0] += dot(plant[ORDER], now);
        controller_step(&state, record[k], now + ORDER);
        memcpy(record[k] + 1, now + ORDER, CONTROLLER_OUTPUTS * sizeof(double));
        for (i = 0; i < ORDER; ++i) {
            next[i] = dot(plant[i], now);
        }
        memcpy(now, next, sizeof next);
    }
}
