// Sequential MUMPS in double precision, complex if IS_COMPLEX. Calls return INFOG(1).
#include <stdio.h>
#include <stdlib.h>

#if IS_COMPLEX
#include <zmumps_c.h>
typedef ZMUMPS_STRUC_C State;
#define mumps zmumps_c
#else
#include <dmumps_c.h>
typedef DMUMPS_STRUC_C State;
#define mumps dmumps_c
#endif

enum { FINISH = -2, INITIALIZE = -1, ANALYZE = 1, FACTOR = 2, SOLVE = 3, COMM_WORLD = -987654 };

static int run(State* s, int job) {
  s->job = job;
  mumps(s);
  return s->infog[0];
}

State* create(int symmetry, int n, long long count, int* rows, int* columns, const char* folder) {
  State* s = calloc(1, sizeof(State));
  s->sym = symmetry;
  s->par = 1;
  s->comm_fortran = COMM_WORLD;
  run(s, INITIALIZE);
  s->n = n;
  s->nnz = count;
  s->irn = rows;
  s->jcn = columns;
  snprintf(s->ooc_tmpdir, sizeof s->ooc_tmpdir, "%s", folder);
  return s;
}

// ICNTL and INFOG, numbered from one as in the manual.
void set_control(State* s, int index, int value) { s->icntl[index - 1] = value; }
int information(State* s, int index) { return s->infog[index - 1]; }

int analyze(State* s, void* values, int* positions) {
  s->a = values;
  s->perm_in = positions;
  return run(s, ANALYZE);
}

int factor(State* s, void* values) {
  s->a = values;
  return run(s, FACTOR);
}

int solve(State* s, void* x, int columns) {
  s->rhs = x;
  s->nrhs = columns;
  s->lrhs = s->n;
  return run(s, SOLVE);
}

void destroy(State* s) {
  run(s, FINISH);
  free(s);
}
