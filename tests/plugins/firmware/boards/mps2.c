/* Arm's MPS2 with a Cortex-M7, as qemu has it. SysTick is the interrupt, and the first UART is the link. */
#include "sample.h"

#define REGISTER(address) (*(volatile unsigned long *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define TICK_CONTROL REGISTER(0xE000E010)
#define TICK_RELOAD REGISTER(0xE000E014)
#define COPROCESSORS REGISTER(0xE000ED88)

enum { SENDING = 1, RECEIVED = 2 };

static void serve(void)
{
    unsigned char byte;

    tunable_reset(&state);
    UART_DIVIDER = 16;
    UART_CONTROL = 3;
    (void)UART_DATA;  /* or qemu never starts to receive */
    TICK_RELOAD = (unsigned long)(25e6 * TUNABLE_PERIOD_S) - 1;
    TICK_CONTROL = 7;
    for (;;) {
        if (UART_STATE & RECEIVED) {
            byte = (unsigned char)UART_DATA;
            tunable_receive(&state, &byte, 1);
        }
        if (!(UART_STATE & SENDING) && tunable_transmit(&state, &byte, 1)) {
            UART_DATA = byte;
        }
    }
}

static void (*volatile with_floats)(void) = serve;

/* qemu loads the data and zeroes the rest. The floating-point unit must be on before any of its code. */
void on_reset(void)
{
    COPROCESSORS |= 0xFUL << 20;
    with_floats();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[16])(void) = {
    (void (*)(void))0x20400000, on_reset, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, on_sample
};
