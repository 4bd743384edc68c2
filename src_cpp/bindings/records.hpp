// How values cross the binding: arrays as NumPy's, and records as named tuples, which cost a small
// solve far less than keyword arguments or properties would.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "runtime/memory.hpp"

namespace supernodal::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style>;

template <class T>
struct Record;
#define SUPERNODAL_RECORD(Type, ...)                              \
  template <>                                                     \
  struct Record<Type> : Type {                                    \
    static constexpr std::array kDefinition{#Type, #__VA_ARGS__}; \
    static inline py::handle python_type;                         \
    auto fields() { return std::tie(__VA_ARGS__); }               \
  }

template <class... T>
void bind_records(py::module_& module) {
  const py::object define = py::module_::import("collections").attr("namedtuple");
  const auto bind = [&](const auto& definition) {
    py::object type =
        define(definition[0], definition[1], py::arg("module") = module.attr("__name__"));
    module.attr(definition[0]) = type;
    return type.release();
  };
  ((Record<T>::python_type = bind(Record<T>::kDefinition)), ...);
}

// A read-only attribute of a bound class, from an expression in `self`.
#define SUPERNODAL_FIELD(type, name, ...) \
  def_field(type, name, [](const auto& self) { return __VA_ARGS__; })

template <class Class, class Get>
void def_field(Class& type, const char* name, Get) {
  const auto read = [](PyObject* self, void*) -> PyObject* {
    try {
      auto value = Get()(py::cast<const typename Class::type&>(self));
      return py::detail::make_caster<decltype(value)>::cast(std::move(value),
                                                            py::return_value_policy::move, {})
          .ptr();
    } catch (const std::exception& error) {
      PyErr_SetString(PyExc_RuntimeError, error.what());
      return nullptr;
    }
  };
  static PyGetSetDef field{name, read, nullptr, nullptr, nullptr};  // each `Get` has its own
  type.attr(name) = py::reinterpret_steal<py::object>(
      PyDescr_NewGetSet(reinterpret_cast<PyTypeObject*>(type.ptr()), &field));
}

}  // namespace supernodal::bindings

namespace pybind11::detail {

// A copy on the way in, where None is empty. On the way out NumPy takes the memory over.
template <class T>
struct type_caster<std::vector<T, supernodal::Allocator<T>>> {
  using Array = supernodal::bindings::Array<T>;
  PYBIND11_TYPE_CASTER(supernodal::Vector<T>, const_name("ndarray"));

  bool load(handle source, bool) {
    if (source.is_none()) return true;
    const Array array = Array::ensure(source);
    if (array) value.assign(array.data(), array.data() + array.size());
    return static_cast<bool>(array);
  }
  static handle cast(supernodal::Vector<T> values, return_value_policy, handle) {
    if (values.empty()) return Array(0).release();
    auto owner = std::make_unique<supernodal::Vector<T>>(std::move(values));
    const capsule base(owner.get(),
                       [](void* memory) { delete static_cast<supernodal::Vector<T>*>(memory); });
    const auto& kept = *owner.release();
    return Array(std::ssize(kept), kept.data(), base).release();
  }
};

template <class T>
  requires requires { supernodal::bindings::Record<T>::kDefinition; }
class type_caster<T> {
  using Record = supernodal::bindings::Record<T>;
  PYBIND11_TYPE_CASTER(T, const_name("tuple"));

  bool load(handle source, bool) {
    if (!type::handle_of(source).is(Record::python_type)) return false;
    Record record{};
    ssize_t k = 0;
    std::apply(
        [&]<class... Field>(Field&... field) {
          ((field = handle(PyTuple_GET_ITEM(source.ptr(), k++)).cast<Field>()), ...);
        },
        record.fields());
    value = static_cast<T&&>(record);
    return true;
  }
  static handle cast(T given, return_value_policy, handle) {
    Record record{};
    static_cast<T&>(record) = std::move(given);
    const tuple fields = std::apply(
        [](auto&... field) { return pybind11::make_tuple(std::move(field)...); }, record.fields());
    auto* python_type = reinterpret_cast<PyTypeObject*>(Record::python_type.ptr());
    return PyTuple_Type.tp_new(python_type, pybind11::make_tuple(fields).ptr(), nullptr);
  }
};

}  // namespace pybind11::detail
