/* One stage of the product with the space-time Jacobian, for blocks of SIZE by SIZE of type REAL.

   PETSc's own product would need a matrix for each stage, each with its copy of the pattern, and
   in double precision. */

/* The processor's own look-ahead stops at the end of each page. */
#define AHEAD 2048

/* `owners` has the place of each of the subdomain's rows among this rank's own, or -1, and `near`
   is the stage's part of x on the whole subdomain. */
void multiply(int rows, const int *owners, const int *starts, const int *columns,
              const double *near, double *restrict out, const REAL *blocks) {
  for (long row = 0; row < rows; row++) {
    if (owners[row] < 0) continue;
    double sum[SIZE] = {0};
    for (long entry = starts[row]; entry < starts[row + 1]; entry++) {
      const double *x = near + SIZE * (long)columns[entry];
      const REAL *block = blocks + entry * SIZE * SIZE;
      __builtin_prefetch((const char *)block + AHEAD);
      __asm__("" : "+r"(x)); /* Rows are too short to gain from vectors along them. */
      for (int j = 0; j < SIZE; j++)
        for (int i = 0; i < SIZE; i++) sum[i] += block[j * SIZE + i] * x[j];
    }
    for (int i = 0; i < SIZE; i++) out[(long)owners[row] * SIZE + i] = sum[i];
  }
}

/* Add the products of a stage's `depth` bands with the stages of x that they reach. Each stage has
   `count` unknowns. The even ones reach in the direction `even`, and the odd ones in the other.
   `past` and `future` are factors on what comes from earlier and from later stages. */
void couple(long count, int even, double *restrict out, const REAL *bands, int depth,
            const double *x, int stage, int stages, double past, double future) {
  for (int k = 1; k <= depth; k++, bands += count) {
    const double *source[2];
    double factor[2];
    for (int odd = 0; odd < 2; odd++) {
      const int other = stage + (odd ? -even : even) * k, inside = 0 <= other && other < stages;
      factor[odd] = !inside ? 0 : other < stage ? past : future;
      source[odd] = factor[odd] ? x + other * count : x + stage * count;
    }
    for (long i = 0; i < count; i += 2) {
      out[i] += factor[0] * bands[i] * source[0][i];
      out[i + 1] += factor[1] * bands[i + 1] * source[1][i + 1];
    }
  }
}
