// Parallel MUMPS on a real matrix in a file. Prints the seconds of its phases as JSON, and writes
// x. Arguments: the file, MUMPS's code of its symmetry, 1 for METIS or 2 for ParMETIS, and x's
// file. The file has n and the count as 64-bit integers, rows and columns from 1, the values, and
// b.
#include <dmumps_c.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { FINISH = -2, INITIALIZE = -1, ANALYZE = 1, FACTOR = 2, SOLVE = 3, COMM_WORLD = -987654 };
// In ICNTL, from zero.
enum { ORDERING = 6, EXTRA_WORKSPACE = 13, ANALYSIS = 27, PARALLEL_ORDERING = 28 };

static double run(DMUMPS_STRUC_C* s, int job) {
  MPI_Barrier(MPI_COMM_WORLD);
  const double started = MPI_Wtime();
  s->job = job;
  dmumps_c(s);
  if (s->infog[0] < 0) {
    fprintf(stderr, "MUMPS error %d\n", s->infog[0]);
    MPI_Abort(MPI_COMM_WORLD, 1);
  }
  return MPI_Wtime() - started;
}

static void* take(FILE* file, size_t size, size_t count) {
  void* items = malloc(size * count);
  if (fread(items, size, count, file) != count) MPI_Abort(MPI_COMM_WORLD, 1);
  return items;
}

int main(int count, char** words) {
  int rank = 0;
  MPI_Init(&count, &words);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  DMUMPS_STRUC_C s = {.sym = atoi(words[2]), .par = 1, .comm_fortran = COMM_WORLD};
  run(&s, INITIALIZE);
  s.icntl[0] = s.icntl[1] = s.icntl[2] = 0;
  s.icntl[ORDERING] = 5;
  s.icntl[EXTRA_WORKSPACE] = 100;  // percent; what it does not touch costs nothing
  s.icntl[ANALYSIS] = atoi(words[3]);
  s.icntl[PARALLEL_ORDERING] = 2;
  if (rank == 0) {
    FILE* file = fopen(words[1], "rb");
    const long long* sizes = take(file, sizeof(long long), 2);
    s.n = (int)sizes[0];
    s.nnz = sizes[1];
    s.irn = take(file, sizeof(int), s.nnz);
    s.jcn = take(file, sizeof(int), s.nnz);
    s.a = take(file, sizeof(double), s.nnz);
    s.rhs = take(file, sizeof(double), s.n);
    fclose(file);
  }
  const double analysis = run(&s, ANALYZE);
  const double factor = run(&s, FACTOR);
  const double solve = run(&s, SOLVE);
  const double refactor = run(&s, FACTOR);
  if (rank == 0) {
    printf("{\"first\": %g, \"refactor\": %g, \"solve\": %g}\n", analysis + factor + solve,
           refactor, solve);
    FILE* file = fopen(words[4], "wb");
    fwrite(s.rhs, sizeof(double), s.n, file);
    fclose(file);
  }
  run(&s, FINISH);
  return MPI_Finalize();
}
