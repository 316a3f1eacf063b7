/* A simulated DS1103, to be loaded as a library with a program whose main is renamed program_main.
 * It keeps the first call that is out of order or out of range in mock_fault.
 */
#include <math.h>
#include <setjmp.h>

#include "brtenv.h"
#include "dsser.h"

#define CODES 32768.0

enum { IDEAL, TRUNCATING, ROUNDING };                /* The DAC; with either of the last two, 16-bit ADCs. */
enum { NEVER, AT_READ, AT_STROBE, AT_HOST, AT_END }; /* Where the next sample is overtaken by the timer. */

const char *mock_fault;
int mock_converters, mock_overrun_at, mock_timer_on, mock_strobes;
double mock_adc_volts[21], mock_dac_volts[9], mock_period_s;

static int initialised, in_handler, dac_mode, started, selected[4], converted[21];
static double dac_pending[9], now, tic, settled_at;
static void (*timer_handler)(void);
static int (*between_passes)(void);
static jmp_buf leave_main;

int program_main(void);

static int require(int condition, const char *fault)
{
    if (!mock_fault && !(initialised && condition)) {
        mock_fault = initialised ? fault : "init() must come first";
    }
    return condition;
}

static void interrupt_if(int place)
{
    if (mock_overrun_at == place) {
        mock_overrun_at = NEVER;
        timer_handler();
    }
}

static double as_word(double code)
{
    return (code < -CODES ? -CODES : code > CODES - 1 ? CODES - 1 : code) / CODES;
}

void mock_init(void) { initialised = 1; }
void mock_tic_start(void) { tic = now; }
Float64 mock_tic_read(void) { return (now += 1e-7) - tic; }

int mock_begin_handler(void)
{
    if (in_handler) {
        mock_timer_on = 0;
        return 0;
    }
    in_handler = 1;
    started = mock_strobes = 0;
    return 1;
}

void mock_end_handler(void)
{
    interrupt_if(AT_END);
    require(in_handler, "ISR_END without ISR_BEGIN");
    in_handler = 0;
}

void mock_start_timer(Float64 period, void (*handler)(void))
{
    mock_timer_on = require(period > 0, "bad period");
    mock_period_s = period;
    timer_handler = handler;
}

void ds1103_adc_mux(UInt16 channel)
{
    if (require(channel >= 1 && channel <= 16, "that channel has no multiplexer")) {
        selected[(channel - 1) / 4] = channel;
        settled_at = now + 1.99e-6;
    }
}

void ds1103_adc_start(UInt16 mask)
{
    int converter;

    require(in_handler && now >= settled_at, "ADC started too early");
    require(!started++, "the sensors were not sampled together");
    for (converter = 0; converter < 8; ++converter) {
        if (mask & (1 << converter)) {
            converted[converter < 4 ? selected[converter] : converter + 13] = 1;
        }
    }
}

Float64 ds1103_adc_read_ch(UInt16 channel)
{
    interrupt_if(AT_READ);
    if (!require(channel >= 1 && channel <= 20 && converted[channel], "that channel was not converted")) {
        return 0.0;
    }
    converted[channel] = 0;
    if (mock_converters == IDEAL) {
        return mock_adc_volts[channel] / 10;
    }
    return as_word(floor(mock_adc_volts[channel] / 10 * CODES + 0.5));
}

void ds1103_dac_init(UInt16 mode)
{
    require(mode == DS1103_DACMODE_LATCHED, "the outputs would not change together");
    dac_mode = mode;
}

void ds1103_dac_write(UInt16 channel, Float64 value)
{
    if (require(dac_mode && channel >= 1 && channel <= 8, "no such DAC, or not initialised")
        && require(value >= -1 && value <= 1, "DAC value out of range, or NaN")) {
        double code = mock_converters == ROUNDING ? floor(value * CODES + 0.5) : (long)(value * CODES);

        dac_pending[channel] = 10 * (mock_converters == IDEAL ? value : as_word(code));
    }
}

void ds1103_dac_strobe(void)
{
    int channel;

    interrupt_if(AT_STROBE);
    ++mock_strobes;
    for (channel = 1; channel <= 8; ++channel) {
        mock_dac_volts[channel] = dac_pending[channel];
    }
}

void host_service(UInt16 service, UInt16 flags)
{
    interrupt_if(AT_HOST);
    require(in_handler && service == 1 && flags == 0, "bad host_service");
    require(mock_strobes, "host_service delays the output");
}

/* The serial port. The test fills mock_received and empties mock_sent, which takes only a few bytes a pass. */
UInt8 mock_received[4096], mock_sent[48];
UInt32 mock_received_count, mock_received_next, mock_sent_count;
static dsserChannel serial;

dsserChannel *dsser_init(UInt32 base, UInt32 channel, UInt32 fifo_size)
{
    require(base == DSSER_ONBOARD && !channel && !(fifo_size & (fifo_size - 1)), "bad dsser_init");
    return &serial;
}

void dsser_config(dsserChannel *port, UInt32 fifo_mode, UInt32 baud, UInt32 data_bits, UInt32 stop_bits,
                  UInt32 parity, UInt32 uart_level, Int32 user_level, UInt32 uart_mode)
{
    port->configured = require(
        fifo_mode == DSSER_FIFO_MODE_BLOCKED && baud == 115200 && data_bits == 8 && stop_bits == DSSER_1_STOPBIT
        && parity == DSSER_NO_PARITY && uart_level == DSSER_8_BYTE_TRIGGER_LEVEL
        && user_level == DSSER_TRIGGER_LEVEL_DISABLE && uart_mode == (DSSER_RS232 | DSSER_AUTOFLOW_DISABLE),
        "the port is not as the link opens it");
}

Int32 dsser_receive(dsserChannel *port, UInt32 room, UInt8 *data, UInt32 *count)
{
    require(port->configured && !in_handler, "bad dsser_receive");
    for (*count = 0; *count < room && mock_received_next < mock_received_count; ++*count) {
        data[*count] = mock_received[mock_received_next++];
    }
    return !*count;
}

Int32 dsser_transmit(dsserChannel *port, UInt32 size, UInt8 *data, UInt32 *count)
{
    require(port->configured && !in_handler, "bad dsser_transmit");
    for (*count = 0; *count < size && mock_sent_count < sizeof mock_sent; ++*count) {
        mock_sent[mock_sent_count++] = data[*count];
    }
    return *count < size;
}

void mock_background(void)
{
    if (!between_passes()) {
        longjmp(leave_main, 1);
    }
}

/* Run the program's main until `go_on`, which is called in each pass of its endless loop, gives 0. */
void mock_boot(int (*go_on)(void))
{
    between_passes = go_on;
    if (!setjmp(leave_main)) {
        program_main();
        require(0, "main returned");
    }
}

/* One period of the timer. */
void mock_tick(void)
{
    if (mock_timer_on) {
        timer_handler();
        require(!in_handler, "the handler did not end");
    }
}

/* One period, as the simulator calls a control law: volts at ADC 17 in, volts at DAC 1 out. */
void mock_law(void *unused, const double *y, double *u)
{
    (void)unused;
    mock_adc_volts[17] = *y;
    mock_tick();
    *u = mock_dac_volts[1];
}
