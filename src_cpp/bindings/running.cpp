// Calls that run without the GIL, and what becomes of them at a fork or at exit.
#include <cstdlib>
#include <system_error>

#include "bindings/common.hpp"
#include "bindings/core_lock.hpp"
#include "dense/blas_spinning.hpp"
#include "dense/blas_threads.hpp"
#include "dense/blas_turns.hpp"
#include "runtime/kept_stack.hpp"
#include "runtime/system.hpp"
#include "runtime/tuning.hpp"

namespace supernodal::bindings {

namespace {

// Once Python is finalizing, versions before 3.14 end any other thread that asks for the GIL. With
// glibc that unwinds the stack, which aborts at a `catch (...)` or a `noexcept`, and before that
// drops references without the GIL. So the unwinding stops here, and the thread sleeps for good.
template <class Call>
void or_sleep(const Call& call) {
  struct Guard {
    bool has_returned = false;
    int exceptions = std::uncaught_exceptions();  // the end of a thread does not count as one

    ~Guard() {
      if (has_returned || std::uncaught_exceptions() > exceptions) return;
      for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } guard;
  call();
  guard.has_returned = true;
}

// pybind11 would look the state up, in tables that finalizing frees.
thread_local PyThreadState* saved_state = nullptr;

void release_gil() { saved_state = PyEval_SaveThread(); }

void take_gil() {
  or_sleep([] { PyEval_RestoreThread(saved_state); });
}

py::handle default_threads;     // a function
unsigned long main_thread = 0;  // the only one that gets signals

void poll_python(const py::object& report, double done) {
  if (report.is_none() && PyThread_get_thread_ident() != main_thread) return;
  with_python([&] {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!report.is_none()) call_python(report, done);
  });
}

int count_threads(const Context& context, double flops) {
  constexpr double kTasksPerThread = 8;  // starting one takes a few tasks' time
  const double repaid = 1 + flops / (kTasksPerThread * tuning().least_task_work);
  // On a crowded machine a thread waits milliseconds for its turn, which only more work can bear.
  constexpr double kFlopsThatBearWaits = 3e8;
  if (repaid < 2 || (context.threads != 1 && flops < kFlopsThatBearWaits && Team::is_crowded()))
    return 1;
  const int allowed = context.threads > 0
                          ? context.threads
                          : call_with_tuple(default_threads, py::tuple()).cast<int>();
  return static_cast<int>(std::min<double>(allowed, repaid));
}

// A thread that cannot start says only "try again".
std::exception_ptr explained(const std::system_error& failure) {
  const bool lacks_room = failure.code() == std::errc::resource_unavailable_try_again &&
                          system::spare_address_space() < system::room_for(1);
  return lacks_room ? std::make_exception_ptr(std::bad_alloc()) : std::current_exception();
}

}  // namespace

void with_python(const std::function<void()>& call) {
  const system::KeptStack for_the_team;
  take_gil();
  struct Release {
    ~Release() { release_gil(); }
  } const release;
  or_sleep(call);
}

py::object call_with_tuple(py::handle function, const py::tuple& arguments) {
  PyObject* result = nullptr;
  or_sleep([&] { result = call_unlocked(function.ptr(), arguments.ptr()); });
  if (result == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

void run_without_gil(const Context& context, const std::function<void(Team&)>& work, Cost cost) {
  system::prepare_to_throw();
  const int threads = count_threads(context, cost.flops);
  std::optional<blas::Demand> demand;
  std::optional<blas::SingleThreaded> guard;  // made and ended under the GIL
  if (cost.uses_blas) {
    demand.emplace(threads);
    guard.emplace();
  }
  std::optional<blas::NoSpinning> quiet;
  if (threads > 1) quiet.emplace();
  std::exception_ptr error;
  release_gil();
  try {
    Team team(
        threads, [&](double done) { poll_python(context.report, done); },
        cost.uses_blas ? blas::SingleThreaded::on_worker : nullptr);
    work(team);
  } catch (const std::system_error& failure) {
    error = explained(failure);
  } catch (...) {
    error = std::current_exception();
  }
  take_gil();
  if (error) std::rethrow_exception(error);
}

void after_fork() {
  renew_lock_after_fork();
  main_thread = PyThread_get_thread_ident();
  blas::SingleThreaded::after_fork();
  blas::NoSpinning::after_fork();
}

void bind_running(py::module_& module) {
  system::prepare_to_throw();
  py::dtype::of<double>();  // the first use imports NumPy, which a __del__ at shutdown could not
  // Daemon threads work on to the end, since any of Python's own exit handlers may wait for them.
  // This runs after all of those, and before the BLAS frees its buffers. Python's table is short.
  if (Py_AtExit(blas::close_for_good) != 0) std::atexit(blas::close_for_good);
  bind_records<Context>(module);
  module.def("use_threads", [](py::object count, unsigned long main) {
    default_threads = count.release();
    main_thread = main;
  });
  module.def("free_memory", &system::free_memory);
  module.def("spare_address_space", &system::spare_address_space);
  module.def("use_blas_threads", [](std::uintptr_t get, std::uintptr_t set,
                                    blas::ThreadControl::Scope scope, std::uintptr_t count) {
    blas::SingleThreaded::add({std::bit_cast<int (*)()>(get),
                               std::bit_cast<int (*)(std::int64_t)>(set), scope,
                               std::bit_cast<int*>(count)});
  });
  module.def("use_blas_timeout", [](std::uintptr_t address) {
    blas::NoSpinning::add(std::bit_cast<std::uint32_t*>(address));
  });
  module.def("blas_threads", &blas::SingleThreaded::allowed);
  module.def("allow_blas_threads", &blas::SingleThreaded::allow);
  module.def("use_blas_buffers",
             [](std::uintptr_t take, std::uintptr_t give_back, std::size_t bytes, int most) {
               blas::use_pool({std::bit_cast<void* (*)(int)>(take),
                               std::bit_cast<void (*)(void*)>(give_back), bytes, most});
             });
}

}  // namespace supernodal::bindings
