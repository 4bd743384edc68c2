// A BLAS that computes nothing, and notes how it is called. A macro says which library it imitates.
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdint.h>
#include <unistd.h>

#if defined(BLIS_0_9) || defined(BLIS_2)
#ifdef BLIS_2
static _Thread_local int64_t count = START;
#else
static int64_t count = START;
#endif
int64_t bli_thread_get_num_threads(void) { return count; }
void bli_thread_set_num_threads(int64_t threads) { count = threads; }
int64_t threads_in_force(void) { return count; }

#elif defined(FLEXIBLAS)
// Its backend takes the count from OpenMP, for the thread that calls.
static int count = START;
static int (*get)(void);
static void (*set)(int);
__attribute__((constructor)) static void load_backend(void) {
  void* openmp = dlopen("libgomp.so.1", RTLD_NOW | RTLD_LOCAL);
  get = (int (*)(void))dlsym(openmp, "omp_get_max_threads");
  set = (void (*)(int))dlsym(openmp, "omp_set_num_threads");
}
int flexiblas_get_num_threads(void) { return count; }
void flexiblas_set_num_threads(int threads) { set(count = threads); }
int64_t threads_in_force(void) { return get(); }

#else
static int count = START;
int openblas_get_parallel(void) { return START > 1; }
const char* openblas_get_config(void) { return START > 1 ? "MAX_THREADS=30" : "SINGLE_THREADED"; }
int openblas_get_num_threads(void) { return count; }
void openblas_set_num_threads(int threads) { count = START > 1 ? threads : 1; }
int64_t threads_in_force(void) { return count; }
#endif

static atomic_int callers;
atomic_int most_callers, most_threads;

static void raise_to(atomic_int* most, int value) {
  for (int seen = *most; seen < value && !atomic_compare_exchange_weak(most, &seen, value);) {
  }
}

static void note(void) {
  raise_to(&most_callers, ++callers);
  raise_to(&most_threads, (int)threads_in_force());
  usleep(10000);  // so that calls overlap on any number of processors
  --callers;
}

#define ROUTINE(name) \
  void name##_(void) { note(); }
#define ROUTINES(letter, syrk) \
  ROUTINE(letter##gemm) ROUTINE(letter##syrk) ROUTINE(letter##trsm) ROUTINE(letter##potrf)
ROUTINES(s, syrk)
ROUTINES(d, syrk)
ROUTINES(c, herk)
ROUTINES(z, herk)
