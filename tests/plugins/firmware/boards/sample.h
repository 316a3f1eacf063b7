/* The sample interrupt of the emulated boards. Their plant is y = 0.05 + 0.5 u / (z - 0.5). */
#include "tunable.h"

static tunable_state state;

static void on_sample(void)
{
    static double x;
    double y = x + 0.05, u;

    tunable_step(&state, &y, &u);
    x = 0.5 * x + 0.5 * u;
}
