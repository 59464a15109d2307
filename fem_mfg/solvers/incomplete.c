/* Incomplete LU factors of a matrix with blocks of SIZE by SIZE, stored by columns as type REAL.
   SIZE is even.

   The factors are one array, in the order in which a solve reads them: the rows of L from the first
   on, and then those of U from the last on, each followed by the inverse of its pivot. `starts` and
   `columns` are the compressed form of these twice `rows` rows. */

#include <math.h>
#include <string.h>

#define EACH(i) _Pragma("GCC unroll 8") for (int i = 0; i < SIZE; i++)
#define BLOCK (SIZE * SIZE)
#define AHEAD 2048
/* Keeps the compiler from making vectors along a row, which is too short to gain from them. */
#define ALONE(pointer) __asm__("" : "+r"(pointer))

static inline void add_product(double *restrict sum, double sign, const double *a, const REAL *b) {
  typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
  EACH(j) for (int i = 0; i < SIZE; i += 2) {
    Pair product = {0};
    EACH(k) product += *(const Pair *)(a + k * SIZE + i) * (double)b[j * SIZE + k];
    *(Pair *)(sum + j * SIZE + i) += sign * product;
  }
}

/* Gauss and Jordan's elimination, with partial pivoting, which uses up `a`. */
static void invert(double *a, REAL *inverse) {
  double b[BLOCK] = {0};
  EACH(i) b[i * SIZE + i] = 1;
  EACH(k) {
    int best = k;
    for (int i = k + 1; i < SIZE; i++)
      if (fabs(a[k * SIZE + i]) > fabs(a[k * SIZE + best])) best = i;
    const double scale = 1 / a[k * SIZE + best];
    double column[SIZE];
    EACH(i) column[i] = a[k * SIZE + (i == best ? k : i)];
    EACH(j) {
      double *const sides[] = {a + j * SIZE, b + j * SIZE};
      for (int s = 0; s < 2; s++) {
        const double lead = scale * sides[s][best];
        sides[s][best] = sides[s][k];
        EACH(i) sides[s][i] -= column[i] * lead;
        sides[s][k] = lead;
      }
    }
  }
  for (int k = 0; k < BLOCK; k++) inverse[k] = b[k];
}

/* Factorise the `given` matrix. A `share` of what falls outside the pattern joins its row's pivot,
   but takes no more than `most` of an entry on the diagonal. `work` has room for a block more than
   there are rows, and `slots` is 0 for each row, before and after. */
void factorise(int rows, const int *starts, const int *columns, REAL *restrict factors,
               const int *given_starts, const int *given_columns, const double *given,
               double (*restrict work)[BLOCK], int *restrict slots, double share, double most) {
  for (int row = 0; row < rows; row++) {
    const long first = starts[row], lower = starts[row + 1] - first;
    const long second = starts[2 * rows - 1 - row], all = lower + starts[2 * rows - row] - second;
#define ENTRY(slot) ((slot) <= lower ? first + (slot) - 1 : second + (slot) - 1 - lower)
    /* The row's entries have the slots from 1 on, and all other columns share slot 0. */
    memset(work, 0, (all + 1) * sizeof *work);
    for (int slot = 1; slot <= all; slot++) slots[columns[ENTRY(slot)]] = slot;
    for (long entry = given_starts[row]; entry < given_starts[row + 1]; entry++)
      memcpy(work[slots[given_columns[entry]]], given + entry * BLOCK, sizeof *work);
    for (int slot = 1; slot <= lower; slot++) {
      const int other = 2 * rows - 1 - columns[ENTRY(slot)];
      const long pivot = starts[other + 1] - 1;
      double multiplier[BLOCK] = {0};
      add_product(multiplier, 1, work[slot], factors + pivot * BLOCK);
      memcpy(work[slot], multiplier, sizeof multiplier);
      for (long entry = starts[other]; entry < pivot; entry++) {
        double *target = work[slots[columns[entry]]];
        ALONE(target);
        add_product(target, -1, multiplier, factors + entry * BLOCK);
      }
    }
    double part = share;
    EACH(i) {
      const double loss = -work[0][i * SIZE + i] / work[all][i * SIZE + i];
      if (part * loss > most) part = most / loss;
    }
    for (int k = 0; k < BLOCK; k++) work[all][k] += part * work[0][k];
    for (int slot = 1; slot <= all; slot++) {
      slots[columns[ENTRY(slot)]] = 0;
      for (int k = 0; k < BLOCK; k++) factors[ENTRY(slot) * BLOCK + k] = work[slot][k];
    }
    invert(work[all], factors + ENTRY(all) * BLOCK);
  }
}

/* Take the product of some entries with x off `rest`. */
static inline void subtract(long first, long end, const int *columns, const REAL *factors,
                            const double *x, double *rest) {
  double sums[BLOCK] = {0};
  for (long entry = first; entry < end; entry++) {
    const double *there = x + SIZE * (long)columns[entry];
    const REAL *block = factors + entry * BLOCK;
    __builtin_prefetch((const char *)block + AHEAD);
    ALONE(there);
    EACH(j) EACH(i) sums[j * SIZE + i] += block[j * SIZE + i] * there[j];
  }
  EACH(j) EACH(i) rest[i] -= sums[j * SIZE + i];
}

void solve(int rows, const int *starts, const int *columns, const REAL *factors,
           const double *right, double *x) {
  double rest[SIZE];
  for (long row = 0; row < rows; row++) {
    EACH(i) rest[i] = right[row * SIZE + i];
    subtract(starts[row], starts[row + 1], columns, factors, x, rest);
    EACH(i) x[row * SIZE + i] = rest[i];
  }
  for (long row = rows - 1, upper = rows; row >= 0; row--, upper++) {
    const long pivot = starts[upper + 1] - 1;
    double sum[SIZE] = {0};
    EACH(i) rest[i] = x[row * SIZE + i];
    subtract(starts[upper], pivot, columns, factors, x, rest);
    EACH(j) EACH(i) sum[i] += factors[pivot * BLOCK + j * SIZE + i] * rest[j];
    EACH(i) x[row * SIZE + i] = sum[i];
  }
}
