// UMFPACK with its defaults. Matrices are views of the caller's arrays; 0 means success.
// A null array of imaginary parts tells it that complex values are interleaved.
#include <stdint.h>
#include <stdlib.h>
#include <umfpack.h>

typedef struct {
  int n, is_complex;
  int64_t *starts, *rows;
  double* values;
  void *symbolic, *numeric;
  double entries;
} State;

State* create(int n, int is_complex, int64_t* starts, int64_t* rows) {
  State* s = malloc(sizeof(State));
  *s = (State){.n = n, .is_complex = is_complex, .starts = starts, .rows = rows};
  return s;
}

int analyze(State* s, double* values) {
  if (s->is_complex) {
    return umfpack_zl_symbolic(s->n, s->n, s->starts, s->rows, values, NULL, &s->symbolic, NULL,
                               NULL);
  }
  return umfpack_dl_symbolic(s->n, s->n, s->starts, s->rows, values, &s->symbolic, NULL, NULL);
}

static void free_numeric(State* s) {
  (s->is_complex ? umfpack_zl_free_numeric : umfpack_dl_free_numeric)(&s->numeric);
}

int factor(State* s, double* values) {
  double info[UMFPACK_INFO];
  free_numeric(s);
  s->values = values;
  int status = s->is_complex ? umfpack_zl_numeric(s->starts, s->rows, values, NULL, s->symbolic,
                                                  &s->numeric, NULL, info)
                             : umfpack_dl_numeric(s->starts, s->rows, values, s->symbolic,
                                                  &s->numeric, NULL, info);
  // L and U each count the diagonal.
  s->entries = info[UMFPACK_LNZ] + info[UMFPACK_UNZ] - s->n;
  return status;
}

static int solve_column(State* s, double* b, double* x) {
  if (s->is_complex) {
    return umfpack_zl_solve(UMFPACK_A, s->starts, s->rows, s->values, NULL, x, NULL, b, NULL,
                            s->numeric, NULL, NULL);
  }
  return umfpack_dl_solve(UMFPACK_A, s->starts, s->rows, s->values, x, b, s->numeric, NULL, NULL);
}

// It has no call for several columns.
int solve(State* s, double* b, double* x, int columns) {
  size_t stride = (size_t)s->n * (s->is_complex ? 2 : 1);
  int status = UMFPACK_OK;
  for (int j = 0; j < columns && status == UMFPACK_OK; ++j) {
    status = solve_column(s, b + j * stride, x + j * stride);
  }
  return status;
}

double entries(State* s) { return s->entries; }

void destroy(State* s) {
  free_numeric(s);
  (s->is_complex ? umfpack_zl_free_symbolic : umfpack_dl_free_symbolic)(&s->symbolic);
  free(s);
}
