/* Closes the loop around a sampled plant. It reads the plant's order, then its A, B and C by rows, and then
 * for each sample what is added to the sensors. It prints y and u.
 */
#include <stdio.h>

#include "controller.h"

#define MOST 40

static int read_rows(double matrix[][MOST], int rows, int columns)
{
    int i;

    for (i = 0; i < rows * columns; ++i) {
        if (scanf("%lf", &matrix[i / columns][i % columns]) != 1) {
            return 0;
        }
    }
    return 1;
}

static double dot(const double *row, const double *vector, int count)
{
    double sum = 0;

    while (count--) {
        sum += row[count] * vector[count];
    }
    return sum;
}

int main(void)
{
    static double a[MOST][MOST], b[MOST][MOST], c[MOST][MOST], y[1][MOST], x[2][MOST], u[MOST];
    controller_state state;
    int i, n, now;

    if (!read_rows(y, 1, 1) || (n = (int)y[0][0]) > MOST || !read_rows(a, n, n)
        || !read_rows(b, n, CONTROLLER_OUTPUTS) || !read_rows(c, CONTROLLER_INPUTS, n)) {
        return 1;
    }
    controller_reset(&state);
    for (now = 0; read_rows(y, 1, CONTROLLER_INPUTS); now = !now) {
        for (i = 0; i < CONTROLLER_INPUTS; ++i) {
            y[0][i] += dot(c[i], x[now], n);
            printf("%.17g ", y[0][i]);
        }
        controller_step(&state, y[0], u);
        for (i = 0; i < CONTROLLER_OUTPUTS; ++i) {
            printf("%.17g ", u[i]);
        }
        printf("\n");
        for (i = 0; i < n; ++i) {
            x[!now][i] = dot(a[i], x[now], n) + dot(b[i], u, CONTROLLER_OUTPUTS);
        }
    }
    return 0;
}
