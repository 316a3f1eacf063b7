/* A stand-in for RTLib's serial interface, written from public descriptions. The constants' values are its own. */
#ifndef DSSER_H
#define DSSER_H

#include "brtenv.h"

typedef unsigned char UInt8;
typedef unsigned int UInt32;
typedef struct { int configured; } dsserChannel;

enum {
    DSSER_ONBOARD = 1, DSSER_FIFO_MODE_BLOCKED, DSSER_1_STOPBIT, DSSER_NO_PARITY, DSSER_8_BYTE_TRIGGER_LEVEL,
    DSSER_TRIGGER_LEVEL_DISABLE, DSSER_RS232 = 16, DSSER_AUTOFLOW_DISABLE = 32
};

dsserChannel *dsser_init(UInt32 base, UInt32 channel, UInt32 fifo_size);
void dsser_config(dsserChannel *port, UInt32 fifo_mode, UInt32 baud, UInt32 data_bits, UInt32 stop_bits,
                  UInt32 parity, UInt32 uart_level, Int32 user_level, UInt32 uart_mode);
Int32 dsser_receive(dsserChannel *port, UInt32 room, UInt8 *data, UInt32 *count);
Int32 dsser_transmit(dsserChannel *port, UInt32 size, UInt8 *data, UInt32 *count);

#endif
