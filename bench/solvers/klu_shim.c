// KLU with its defaults. Matrices are views of the caller's arrays; 0 means success.
#include <klu.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
  int n, is_complex;
  int *starts, *rows;
  klu_common common;
  klu_symbolic* symbolic;
  klu_numeric* numeric;
} State;

State* create(int n, int is_complex, int* starts, int* rows) {
  State* s = malloc(sizeof(State));
  *s = (State){.n = n, .is_complex = is_complex, .starts = starts, .rows = rows};
  klu_defaults(&s->common);
  return s;
}

int analyze(State* s, double* values) {
  (void)values;
  s->symbolic = klu_analyze(s->n, s->starts, s->rows, &s->common);
  return s->common.status;
}

// Calls after the first keep its pivots.
int factor(State* s, double* values) {
  if (s->numeric) {
    (s->is_complex ? klu_z_refactor : klu_refactor)(s->starts, s->rows, values, s->symbolic,
                                                    s->numeric, &s->common);
  } else {
    s->numeric = (s->is_complex ? klu_z_factor : klu_factor)(s->starts, s->rows, values,
                                                             s->symbolic, &s->common);
  }
  return s->common.status;
}

int solve(State* s, double* b, double* x, int columns) {
  memcpy(x, b, sizeof(double) * (s->is_complex ? 2 : 1) * s->n * columns);
  (s->is_complex ? klu_z_solve : klu_solve)(s->symbolic, s->numeric, s->n, columns, x, &s->common);
  return s->common.status;
}

// L and U each count the diagonal.
double entries(State* s) {
  return (double)s->numeric->lnz + s->numeric->unz + s->numeric->nzoff - s->n;
}

void destroy(State* s) {
  (s->is_complex ? klu_z_free_numeric : klu_free_numeric)(&s->numeric, &s->common);
  klu_free_symbolic(&s->symbolic, &s->common);
  free(s);
}
