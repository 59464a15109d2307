/* The loops over links behind `neighbours.py`, whose rows of weights are `starts`, `ends` and
   `entries`. SIZE is the number of fields, and of a block's rows and columns. */

#include <math.h>
#include <string.h>

#define BLOCK (SIZE * SIZE)
#define EACH(i, count) _Pragma("GCC unroll 64") for (int i = 0; i < (count); i++)
/* A loop over a block that is left whole, so that the compiler makes vectors of it. */
#define AT_ONCE(k) _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (int k = 0; k < BLOCK; k++)
/* Keeps the compiler from making vectors along a row, which is too short to gain from them. */
#define ALONE(pointer) __asm__("" : "+r"(pointer))

void variation(int rows, const int *starts, const int *ends, const double *entries,
               const double *fields, double *restrict out) {
  for (long row = 0; row < rows; row++) {
    double sum[SIZE] = {0};
    for (long link = starts[row]; link < starts[row + 1]; link++) {
      const double *there = fields + SIZE * (long)ends[link];
      ALONE(there);
      EACH(k, SIZE) sum[k] -= entries[link] * fabs(fields[SIZE * row + k] - there[k]);
    }
    EACH(k, SIZE) out[SIZE * row + k] = sum[k];
  }
}

/* Each link has three blocks in `narrow`, stored by columns: by the fields, by their roughness and
   by their variation. `diagonal` is each node's link to itself, and `places` has room for a number
   at each node. */
void chain(int rows, const int *starts, const int *ends, const double *entries, const int *diagonal,
           const double *fields, const double *narrow, const int *wide_starts,
           const int *wide_columns, double *restrict wide, int *restrict places) {
  for (long row = 0; row < rows; row++) {
    for (int entry = wide_starts[row]; entry < wide_starts[row + 1]; entry++)
      places[wide_columns[entry]] = entry;
    memset(wide + (long)wide_starts[row] * BLOCK, 0,
           (wide_starts[row + 1] - wide_starts[row]) * sizeof(double[BLOCK]));
    const double *by_variation = narrow + (3L * diagonal[row] + 2) * BLOCK;
    double own[BLOCK] = {0};
    for (long link = starts[row]; link < starts[row + 1]; link++) {
      const long end = ends[link];
      const double *plain = narrow + 3 * link * BLOCK;
      double *target = wide + (long)places[end] * BLOCK, by_roughness[BLOCK];
      memcpy(by_roughness, plain + BLOCK, sizeof by_roughness);
      EACH(j, SIZE) {
        const double drop = fields[SIZE * row + j] - fields[SIZE * end + j];
        const double factor = entries[link] * (drop == 0 ? 0 : copysign(1, drop));
        EACH(i, SIZE) {
          const double slope = factor * by_variation[j * SIZE + i];
          target[j * SIZE + i] += plain[j * SIZE + i] + slope;
          own[j * SIZE + i] += slope;
        }
      }
      for (long onward = starts[end]; onward < starts[end + 1]; onward++) {
        target = wide + (long)places[ends[onward]] * BLOCK;
        ALONE(target);
        const double entry = entries[onward];
        AT_ONCE(k) target[k] += entry * by_roughness[k];
      }
    }
    EACH(k, BLOCK) wide[(long)places[row] * BLOCK + k] -= own[k];
  }
}
