/* Close the loop on the simulated board, and run as many samples as the argument says. */
#include <stdlib.h>

#undef main

extern volatile int cavlock_enable;
extern const char *mock_fault;
extern double mock_adc_volts[21];

void mock_boot(int (*go_on)(void));
void mock_tick(void);

static int stop(void) { return 0; }

int main(int count, char **arguments)
{
    int i;

    mock_boot(stop);
    cavlock_enable = 1;
    /* Small enough to reach no limit. */
    for (i = 1; i <= 20; ++i) {
        mock_adc_volts[i] = 1e-6;
    }
    for (i = atoi(arguments[count - 1]); i > 0; --i) {
        mock_tick();
    }
    return mock_fault != 0;
}
