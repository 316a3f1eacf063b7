/* A process as a board. A timer's signal is the interrupt, and standard input is a listening socket. */
#define _XOPEN_SOURCE 600
#include <signal.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include "sample.h"

static void on_timer(int number)
{
    for (number = 0; number < 4; ++number) {
        on_sample();
    }
}

int main(void)
{
    static struct sigaction action;
    static struct itimerval timer;
    static unsigned char bytes[4096];
    const int host = accept(0, 0, 0);
    int count;

    tunable_reset(&state);
    action.sa_handler = on_timer;
    action.sa_flags = SA_RESTART;
    sigaction(SIGALRM, &action, 0);
    timer.it_interval.tv_usec = timer.it_value.tv_usec = 200;
    setitimer(ITIMER_REAL, &timer, 0);
    while ((count = read(host, bytes, sizeof bytes)) > 0) {
        tunable_receive(&state, bytes, count);
        count = tunable_transmit(&state, bytes, sizeof bytes);
        if (write(host, bytes, count) != count) {
            return 1;
        }
    }
    return 0;
}
