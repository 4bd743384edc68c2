// What stands in for the GIL on free-threaded Python. With a GIL, none of this does anything.
//
// The binding's shared state is touched only "under the GIL": the cache of analyses, plans, the
// pointers to factorizations and the hold on the BLAS. Without one, every call holds one critical
// section instead. Python suspends that wherever it would release the GIL, so the rules are the
// same, and the work itself still runs in parallel.
#pragma once

#include "bindings/records.hpp"

namespace supernodal::bindings {

// Makes every function and method of the module so far take the lock.
void lock_every_call(py::module_& module);

// A thread that the child does not have may have been handed the lock.
void renew_lock_after_fork();

// As PyObject_CallObject, and lets other threads into the core for as long as that takes.
PyObject* call_unlocked(PyObject* function, PyObject* arguments);

}  // namespace supernodal::bindings
