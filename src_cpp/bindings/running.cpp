// Calls that run without the GIL, and what becomes of them at a fork or at exit.
#include "bindings/common.hpp"
#include "dense/blas_threads.hpp"
#include "runtime/tuning.hpp"

namespace supernodal::bindings {
namespace {

// At exit the BLAS frees its buffers and Python kills any thread that asks for the GIL. So the
// calls of daemon threads are cancelled first, and those threads then sleep for good.
std::atomic<int> running_calls{0};
std::atomic<std::thread::id> exiting_thread;

bool must_stop() {
  const std::thread::id exiting = exiting_thread;
  return exiting != std::thread::id() && exiting != std::this_thread::get_id();
}

void stop_other_calls() {
  constexpr std::chrono::seconds kPatience{5};
  const py::gil_scoped_release without_gil;
  exiting_thread = std::this_thread::get_id();
  const auto deadline = std::chrono::steady_clock::now() + kPatience;
  while (running_calls > 0 && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void check_not_exiting() {
  if (must_stop()) throw std::runtime_error("the process is exiting");
}

void poll_python(const py::object& report, double done) {
  check_not_exiting();
  if (report.is_none()) return;
  with_python([&] {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    report(done);
  });
}

}  // namespace

void with_python(const std::function<void()>& call) {
  check_not_exiting();
  const py::gil_scoped_acquire gil;
  call();
}

Context scaled_to(const Context& context, double work) {
  constexpr double kTasksPerThread = 8;
  const double repaid = 1 + work / (kTasksPerThread * tuning().least_task_work);
  return {static_cast<int>(std::min<double>(context.first, repaid)), context.second};
}

void run(const Context& context, const std::function<void(Team&)>& work, bool uses_blas) {
  std::optional<blas::SingleThreaded> guard;  // made and ended under the GIL
  if (uses_blas) guard.emplace();
  std::exception_ptr error;
  ++running_calls;
  PyThreadState* state = PyEval_SaveThread();
  try {
    Team team(
        context.first, [&](double done) { poll_python(context.second, done); },
        uses_blas ? blas::SingleThreaded::on_worker : nullptr);
    if (!must_stop()) work(team);
  } catch (...) {
    error = std::current_exception();
  }
  --running_calls;
  while (must_stop()) std::this_thread::sleep_for(std::chrono::hours(1));
  PyEval_RestoreThread(state);
  if (error) std::rethrow_exception(error);
}

void bind_running(py::module_& module) {
  module.def("before_exit", &stop_other_calls);
  module.def("after_fork", [] {
    running_calls = 0;
    forget_small_blocks();
    blas::SingleThreaded::after_fork();
  });
}

}  // namespace supernodal::bindings
