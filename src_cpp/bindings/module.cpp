// The module, its errors and its settings. Policy, and the wording of errors, are the Python
// layer's.
#include <cstdlib>
#include <system_error>

#include "bindings/common.hpp"
#include "bindings/core_lock.hpp"
#include "dense/blas_turns.hpp"
#include "dense/kernels.hpp"
#include "runtime/errors.hpp"
#include "runtime/recycling.hpp"
#include "runtime/tuning.hpp"
#include "storage/device.hpp"

namespace supernodal::bindings {

namespace {

// The names in supernodal._errors. They are kept, since nothing can be imported at shutdown.
py::handle error_factories;

template <class... Arguments>
void raise_from(const char* factory, Arguments... arguments) {
  const py::object error = call_python(error_factories[factory], arguments...);
  py::set_error(py::type::handle_of(error), error);
}

void translate(std::exception_ptr error) {  // NOLINT(performance-unnecessary-value-param)
  try {
    if (error) std::rethrow_exception(error);
  } catch (const Breakdown& breakdown) {
    raise_from("broken_down", breakdown.cause, breakdown.index);
  } catch (const OverLimit& limit) {
    raise_from(limit.by_delays ? "enlarged_front" : "over_limit", limit.needed);
  } catch (const OutsidePattern& outside) {
    raise_from("OutsidePatternError", outside.what());
  } catch (const NeedsAssembly&) {
    raise_from("NeedsAssemblyError");
  } catch (const Busy& busy) {
    raise_from("BusyError", busy.what());
  } catch (const std::bad_alloc&) {
    raise_from("out_of_memory");
  } catch (const Damaged& damage) {
    raise_from("damaged", damage.what());
  } catch (const std::system_error& failure) {
    py::set_error(PyExc_OSError, py::make_tuple(failure.code().value(), failure.what()));
  }
}

void use_blas(char letter, std::array<std::uintptr_t, 4> addresses) {
  const auto [gemm, syrk, trsm, potrf] = std::bit_cast<std::array<void*, 4>>(addresses);
  const blas::Routines library{gemm, syrk, trsm, potrf};
  const auto use = [&]<class T>(T) { blas::routines<T> = blas::in_turns<T>(library); };
  if (letter == 's') use(float{});
  if (letter == 'd') use(double{});
  if (letter == 'c') use(std::complex<float>{});
  if (letter == 'z') use(std::complex<double>{});
}

// Under protocols 0 and 1, Python's default makes an object of pybind11's base class, which aborts.
// A class that is to be pickled defines __reduce__.
void refuse_pickling(py::handle scope) {
  for (const py::handle member : scope.attr("__dict__").attr("values")()) {
    if (!PyType_Check(member.ptr())) continue;
    refuse_pickling(member);
    if (member.attr("__dict__").contains("__reduce__")) continue;
    const auto refuse = [](py::handle self) {
      throw py::type_error(std::string("cannot pickle or copy a ") + Py_TYPE(self.ptr())->tp_name +
                           ", or what holds one; a Factor can be, and so can the matrix");
    };
    member.attr("__reduce__") = py::cpp_function(refuse, py::is_method(member));
  }
}

void bind_test_hooks(py::module_& module) {
  py::class_<Tuning> sizes(module, "Tuning");
#define SIZE(name) sizes.def_readwrite(#name, &Tuning::name)
  SIZE(panel_width), SIZE(tile_rows), SIZE(pivot_block), SIZE(contribution_width),
      SIZE(blas_crossover), SIZE(packed_crossover), SIZE(products), SIZE(solve_block);
  SIZE(least_frugal_order), SIZE(light_rows), SIZE(narrow_entries), SIZE(leaf_size),
      SIZE(least_task_work), SIZE(merge_growth), SIZE(small_factor);
  SIZE(column_flops), SIZE(least_core), SIZE(partition_refinement), SIZE(largest_front),
      SIZE(always_page);
  SIZE(always_page_matrix), SIZE(most_matrix_bytes), SIZE(least_block_entries);
#undef SIZE
  module.def("tuning", &tuning, py::return_value_policy::reference);
  module.def("use_instruction_set", &use_instruction_set);
  module.def("live_allocations", &live_allocations);
  module.def("fail_allocation", &fail_allocation);
  module.def("inject_fault", &inject_fault);
}

}  // namespace
}  // namespace supernodal::bindings

PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using namespace supernodal;
  using namespace supernodal::bindings;
  use_instruction_set(instruction_sets().back());
  error_factories =
      py::object(py::module_::import("supernodal._errors").attr("__dict__")).release();
  py::register_local_exception_translator(translate);
  module.def("use_blas", &use_blas);
  module.def("outrun_blas", [] { blas::is_outrun = true; });
  module.def("instruction_set", &instruction_set);
  module.def("instruction_sets", &instruction_sets);
  module.def("drop_recycled", &Recycling::trim);
  module.def("trim_heap", &trim_heaps);
  // os.environ takes as long to miss a name as a small matrix takes to solve.
  module.def("environment", [](const char* name) {
    const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): the GIL guards it
    return py::bytes(value == nullptr ? "" : value);
  });
  module.attr("FAULTS") = py::detail::type_caster<Fault>::kNames;
  bind_test_hooks(module);
  bind_running(module);
  bind_input(module);
  bind_elements(module);
  bind_spooling(module);
  bind_analysis(module);
  bind_factorization(module);
  bind_small(module);
  bind_incomplete(module);
  bind_replay(module);
  bind_distributed(module);
  refuse_pickling(module);  // these two come last, to see every class
  lock_every_call(module);
  module.def("before_fork", &Helper::dismiss_all);
  module.def("after_fork", &after_fork);  // which must not wait for the lock
}
