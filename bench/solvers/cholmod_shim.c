// CHOLMOD with its defaults. Matrices are views of the caller's arrays; 0 means success.
#include <cholmod.h>
#include <stdlib.h>

typedef struct {
  cholmod_common common;
  cholmod_sparse matrix;
  cholmod_factor* factor;
  cholmod_dense *y, *e;  // Workspace that the solves keep between calls.
} State;

State* create(int n, int is_complex) {
  State* s = calloc(1, sizeof(State));
  cholmod_start(&s->common);
  s->matrix = (cholmod_sparse){.nrow = n,
                               .ncol = n,
                               .itype = CHOLMOD_INT,
                               .xtype = is_complex ? CHOLMOD_COMPLEX : CHOLMOD_REAL,
                               .dtype = CHOLMOD_DOUBLE,
                               .sorted = 1,
                               .packed = 1};
  return s;
}

void set_triangle(State* s, int is_upper, int* starts, int* rows, void* values) {
  s->matrix.stype = is_upper ? 1 : -1;
  s->matrix.nzmax = starts[s->matrix.ncol];
  s->matrix.p = starts;
  s->matrix.i = rows;
  s->matrix.x = values;
}

int is_supernodal(State* s) { return s->factor->is_super; }

int analyze(State* s) {
  s->factor = cholmod_analyze(&s->matrix, &s->common);
  return s->common.status;
}

int factor(State* s) {
  cholmod_factorize(&s->matrix, s->factor, &s->common);
  return s->common.status;
}

int solve(State* s, void* b, void* x, int columns) {
  size_t n = s->matrix.nrow;
  cholmod_dense in = {.nrow = n,
                      .ncol = columns,
                      .nzmax = n * columns,
                      .d = n,
                      .x = b,
                      .xtype = s->matrix.xtype,
                      .dtype = CHOLMOD_DOUBLE};
  // An output of the right shape and type is written in place.
  cholmod_dense out = in;
  cholmod_dense* handle = &out;
  out.x = x;
  cholmod_solve2(CHOLMOD_A, s->factor, &in, NULL, &handle, NULL, &s->y, &s->e, &s->common);
  return s->common.status;
}

double entries(State* s) { return s->common.lnz; }

void destroy(State* s) {
  cholmod_free_factor(&s->factor, &s->common);
  cholmod_free_dense(&s->y, &s->common);
  cholmod_free_dense(&s->e, &s->common);
  cholmod_finish(&s->common);
  free(s);
}
