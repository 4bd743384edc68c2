// What the parts of the binding share: arrays, the four scalar types, and running without the GIL.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <variant>

#include "numeric/plan.hpp"
#include "sparse/matrix.hpp"

namespace supernodal::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style>;

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
Vector<T> vector_of(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

// Hands the memory over to NumPy.
template <class T>
py::array to_numpy(Vector<T> values) {
  if (values.empty()) return Array<T>(0);
  auto owner = std::make_unique<Vector<T>>(std::move(values));
  const py::capsule base(owner.get(), [](void* memory) { delete static_cast<Vector<T>*>(memory); });
  const Vector<T>& kept = *owner.release();
  return Array<T>(std::ssize(kept), kept.data(), base);
}

// Null for None, which pybind11 finds only after searching other modules for a conversion.
template <class T>
T* pointer_to(py::handle object) {
  return object.is_none() ? nullptr : object.cast<T*>();
}

// A read-only attribute, get(self). A property of pybind11's costs several times as much to read,
// and a small factorization reads twenty.
template <class Class, class Get>
void def_field(Class& type, const char* name, Get) {
  const auto read = [](PyObject* self, void*) -> PyObject* {
    try {
      return py::object(Get()(py::cast<const typename Class::type&>(self))).release().ptr();
    } catch (const std::exception& error) {
      PyErr_SetString(PyExc_RuntimeError, error.what());
      return nullptr;
    }
  };
  static PyGetSetDef field{name, read, nullptr, nullptr, nullptr};  // each `Get` has its own
  type.attr(name) = py::reinterpret_steal<py::object>(
      PyDescr_NewGetSet(reinterpret_cast<PyTypeObject*>(type.ptr()), &field));
}

// NumPy is slow to say that two dtypes differ, so their sizes are compared first.
template <class T>
bool holds(const py::array& array) {
  return array.itemsize() == sizeof(T) && py::isinstance<py::array_t<T>>(array);
}

// Calls f(T{}) for the scalar type of an array.
template <class Function>
auto with_scalar(const py::array& array, Function f) {
#define DISPATCH(T) \
  if (holds<T>(array)) return f(T{});
  SUPERNODAL_FOR_EACH_SCALAR(DISPATCH)
#undef DISPATCH
  throw py::type_error("unsupported dtype");
}

// The threads of a call, and a function to call now and then with the fraction done, or None.
using Context = std::pair<int, py::object>;

// The same with no more threads than so many flops repay: starting one takes a few tasks' time.
Context scaled_to(const Context& context, double work);

// Runs work(team) without the GIL.
void run(const Context& context, const std::function<void(Team&)>& work, bool uses_blas = false);

// From within such work, on the thread that called.
void with_python(const std::function<void()>& call);

py::object call_with_tuple(py::handle function, const py::tuple& arguments);

// The only safe way to run Python code, during which the interpreter may end this thread.
template <class... Arguments>
py::object call_python(const py::object& function, Arguments&&... arguments) {
  return call_with_tuple(function, py::make_tuple(std::forward<Arguments>(arguments)...));
}

struct Busy : std::runtime_error {
  Busy() : std::runtime_error("another thread is changing the factor") {}
};

struct AnyMatrix {
  template <class T>
  using Pointer = std::shared_ptr<const Matrix<T>>;
  std::variant<Pointer<float>, Pointer<double>, Pointer<std::complex<float>>,
               Pointer<std::complex<double>>>
      held;
};

struct HeldElements : Lists<Index> {};

// A plan with the structures that it needs, which every factorization by it shares.
struct PreparedPlan : Plan {
  std::shared_ptr<const Symbolic> symbolic;
  std::shared_ptr<const Prepared> prepared;
};

void bind_running(py::module_& module);
void bind_input(py::module_& module);
void bind_elements(py::module_& module);
void bind_analysis(py::module_& module);
void bind_solver(py::module_& module);

}  // namespace supernodal::bindings
