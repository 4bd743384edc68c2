#include "bindings/core_lock.hpp"

namespace supernodal::bindings {

#ifdef Py_GIL_DISABLED
namespace {

PyObject* core_lock = nullptr;  // any object has a mutex

PyObject* call_locked(PyObject* function, PyObject* const* arguments, Py_ssize_t count,
                      PyObject* names) {
  PyObject* result = nullptr;
  Py_BEGIN_CRITICAL_SECTION(core_lock);
  result = PyObject_Vectorcall(function, arguments, count, names);
  Py_END_CRITICAL_SECTION();
  return result;
}

py::object checked(PyObject* made) {
  if (made == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(made);
}

py::object locked(PyObject* function) {
  static PyMethodDef definition{
      "locked", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(call_locked)),
      METH_FASTCALL | METH_KEYWORDS, nullptr};
  return checked(PyCFunction_New(&definition, function));
}

void lock_members(py::handle scope) {
  for (const auto [name, member] : py::dict(scope.attr("__dict__").attr("copy")())) {
    PyObject* const object = member.ptr();
    if (PyCFunction_Check(object)) {
      py::setattr(scope, name, locked(object));
    } else if (PyInstanceMethod_Check(object)) {
      const py::object function = locked(PyInstanceMethod_GET_FUNCTION(object));
      py::setattr(scope, name, checked(PyInstanceMethod_New(function.ptr())));
    } else if (PyModule_Check(object) ||
               (PyType_Check(object) &&
                py::detail::get_type_info(reinterpret_cast<PyTypeObject*>(object)) != nullptr)) {
      lock_members(member);
    }
  }
}

}  // namespace

void lock_every_call(py::module_& module) {
  renew_lock_after_fork();
  lock_members(module);
}

void renew_lock_after_fork() { core_lock = py::list().release().ptr(); }

PyObject* call_unlocked(PyObject* function, PyObject* arguments) {
  PyObject* const own = PyList_New(0);
  if (own == nullptr) return nullptr;
  PyObject* result = nullptr;
  // Detaching suspends all sections, and attaching resumes only the innermost.
  Py_BEGIN_CRITICAL_SECTION(own);
  PyEval_RestoreThread(PyEval_SaveThread());
  result = PyObject_CallObject(function, arguments);
  Py_END_CRITICAL_SECTION();
  Py_DECREF(own);
  return result;
}
#else
void lock_every_call(py::module_&) {}

void renew_lock_after_fork() {}

PyObject* call_unlocked(PyObject* function, PyObject* arguments) {
  return PyObject_CallObject(function, arguments);
}
#endif

}  // namespace supernodal::bindings
