/* Two firmwares that take the same samples. A record on standard input is a flag, a size of two bytes, and so
 * many bytes for the link: of the first, and of the second too if the flag is set. After each come 4 samples
 * of 0.01, and both firmwares' outputs go to standard output.
 */
#include <stdio.h>
#include <stdlib.h>

#include "tunable.h"

static tunable_state first, second;

int main(void)
{
    static const double y[] = {0.01, 0.01};
    double u[2][TUNABLE_OUTPUTS];
    unsigned char head[3], *bytes;
    int size, i;

    tunable_reset(&first);
    tunable_reset(&second);
    while (fread(head, 3, 1, stdin)) {
        size = head[1] + 256 * head[2];
        bytes = malloc(size);  /* of the very size, so that the sanitizer sees one byte too many */
        size = (int)fread(bytes, 1, size, stdin);
        tunable_receive(&first, bytes, size);
        tunable_receive(&second, bytes, head[0] ? size : 0);
        tunable_transmit(&first, bytes, size);
        free(bytes);
        for (i = 0; i < 4; ++i) {
            tunable_step(&first, y, u[0]);
            tunable_step(&second, y, u[1]);
            fwrite(u, sizeof u, 1, stdout);
        }
    }
    return 0;
}
