cmake_minimum_required(VERSION 3.20)
project(supernodal LANGUAGES CXX)

option(SUPERNODAL_WERROR "Treat compiler warnings as errors" OFF)
set(SUPERNODAL_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")
# To build for a Python that cannot be run and asked, as .ci/wheels.py does.
set(SUPERNODAL_PYTHON_HEADERS "" CACHE PATH "The folder of its Python.h")
set(SUPERNODAL_MODULE_SUFFIX "" CACHE STRING "What follows the name in its modules' files")
set(SUPERNODAL_LIBRARIES "" CACHE STRING "Files to link the module to")

include(CheckCXXSourceCompiles)
function(check_compiler result condition)
  check_cxx_source_compiles("#include <cstdio>\n#if !(${condition})\n#error\n#endif\nint main() {}" ${result})
endfunction()

if(WIN32)
  # MSVC has no vector extensions, and GCC misaligns AVX registers on Windows's stack. Python's file
  # descriptors mean something only to its own C library, the UCRT.
  check_compiler(SUPERNODAL_CLANG_MINGW "defined(__clang__) && defined(__MINGW64__) && defined(_UCRT)")
  if(NOT SUPERNODAL_CLANG_MINGW)
    message(FATAL_ERROR "On Windows, supernodal needs Clang for MinGW-w64 with the UCRT, such as llvm-mingw's, "
      "and not ${CMAKE_CXX_COMPILER} (${CMAKE_CXX_COMPILER_ID}). Put it on the PATH, and set CXX=clang++ and "
      "CMAKE_GENERATOR=Ninja. See docs/platforms.md.")
  endif()
elseif(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "supernodal needs GCC or Clang, and not ${CMAKE_CXX_COMPILER_ID}")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

if(SUPERNODAL_PYTHON_HEADERS)
  set(PYBIND11_NOPYTHON ON)
else()
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(src_cpp)
# Only the kernels fuse multiplies and adds, so that the rest rounds alike on every processor.
add_compile_options(-Wall -Wextra -Wshadow -Wpedantic -fno-math-errno -ffp-contract=off)
if(SUPERNODAL_WERROR)
  add_compile_options(-Werror)
endif()

# Users wait for this build. Of -O3 only the vectoriser is worth its time.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(vectorise $<$<CXX_COMPILER_ID:GNU>:-ftree-vectorize>)
if(SUPERNODAL_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE -O1)
  unset(vectorise)
  set(binding_options -O0)
  # The checks left out double the time to build, and end in a bad access that is caught anyway.
  add_compile_options(-fsanitize=${SUPERNODAL_SANITIZE} -fno-sanitize-recover=all
    -fno-sanitize=vptr,null,pointer-overflow,object-size -fno-sanitize-address-use-after-scope)
  add_link_options(-fsanitize=${SUPERNODAL_SANITIZE})
  # Unrolled in full, the kernels take minutes unless only their reads and writes are checked.
  set(kernel_checks -fno-sanitize=undefined --param=asan-stack=0)
endif()

file(GLOB_RECURSE solver_sources CONFIGURE_DEPENDS src_cpp/*.cpp)
list(FILTER solver_sources EXCLUDE REGEX "src_cpp/(bindings|dense/vector)/")
add_library(solver OBJECT ${solver_sources})
target_compile_options(solver PRIVATE ${vectorise})
# With CMAKE_UNITY_BUILD, each folder is one unit.
set_target_properties(solver PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS solver_sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME folder)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()
target_precompile_headers(solver PRIVATE
  <algorithm> <atomic> <chrono> <complex> <condition_variable> <deque> <functional> <map> <memory>
  <mutex> <numeric> <optional> <queue> <set> <span> <string> <thread> <vector>)

# The binding is mostly pybind11, which one unit need compile only once.
file(GLOB binding_sources CONFIGURE_DEPENDS src_cpp/bindings/*.cpp)
if(SUPERNODAL_PYTHON_HEADERS)
  add_library(_core SHARED ${binding_sources})
  target_include_directories(_core SYSTEM PRIVATE ${SUPERNODAL_PYTHON_HEADERS})
  target_link_libraries(_core PRIVATE pybind11::headers ${SUPERNODAL_LIBRARIES})
  target_link_options(_core PRIVATE "$<$<PLATFORM_ID:Darwin>:SHELL:-undefined dynamic_lookup>")
  set_target_properties(_core PROPERTIES PREFIX "" SUFFIX ${SUPERNODAL_MODULE_SUFFIX} NO_SONAME ON SKIP_BUILD_RPATH ON)
  # Windows has one pyconfig.h for both kinds of Python.
  if(WIN32 AND SUPERNODAL_MODULE_SUFFIX MATCHES "[0-9]t-")
    target_compile_definitions(_core PRIVATE Py_GIL_DISABLED=1)
  endif()
else()
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  if(WIN32)
    target_link_options(_core PRIVATE -static)  # Python would not find the compiler's own DLLs
  endif()
endif()
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(_core PRIVATE ${binding_options})
target_link_libraries(_core PRIVATE solver Threads::Threads)

# The vector kernels, once for each instruction set. The processor chooses at run time.
function(add_kernel_set name vector_bytes)
  add_library(kernels_${name} OBJECT src_cpp/dense/vector/kernel_set.cpp)
  target_compile_definitions(kernels_${name} PRIVATE
    SUPERNODAL_KERNEL_SET=kernels_${name} SUPERNODAL_VECTOR_BYTES=${vector_bytes})
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast ${kernel_checks} ${ARGN})
  target_link_libraries(_core PRIVATE kernels_${name})
endfunction()

add_kernel_set(baseline 16)
check_compiler(SUPERNODAL_X86 "defined(__x86_64__)")
if(SUPERNODAL_X86)
  add_kernel_set(avx2 32 -mavx2 -mfma)
  add_kernel_set(avx512 64 -mavx512f -mavx512vl -mavx512dq -mfma)
  target_compile_definitions(solver PRIVATE SUPERNODAL_X86_KERNELS)
endif()

install(TARGETS _core DESTINATION supernodal)
