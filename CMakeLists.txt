cmake_minimum_required(VERSION 3.20)
project(supernodal LANGUAGES CXX)

option(SUPERNODAL_WERROR "Treat compiler warnings as errors" OFF)
set(SUPERNODAL_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

if(MSVC)
  message(FATAL_ERROR "supernodal needs GCC or Clang, and a POSIX system")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(src_cpp)
add_compile_options(-Wall -Wextra -Wshadow -Wpedantic -fno-math-errno)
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
target_precompile_headers(solver PRIVATE
  <algorithm> <atomic> <chrono> <complex> <condition_variable> <deque> <functional> <map> <memory>
  <mutex> <numeric> <optional> <queue> <set> <span> <string> <thread> <vector>)

# The binding is mostly pybind11, which one unit need compile only once.
file(GLOB binding_sources CONFIGURE_DEPENDS src_cpp/bindings/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${binding_sources})
set_target_properties(_core PROPERTIES UNITY_BUILD ON)
target_compile_options(_core PRIVATE ${binding_options})
target_link_libraries(_core PRIVATE solver Threads::Threads)

# The vector kernels, once for each instruction set. The processor chooses at run time.
function(add_kernel_set name vector_bytes)
  add_library(kernels_${name} OBJECT src_cpp/dense/vector/kernel_set.cpp)
  target_compile_definitions(kernels_${name} PRIVATE
    SUPERNODAL_KERNEL_SET=kernels_${name} SUPERNODAL_VECTOR_BYTES=${vector_bytes})
  # Fused multiply-adds are off by default in standard C++.
  target_compile_options(kernels_${name} PRIVATE -ffp-contract=fast ${kernel_checks} ${ARGN})
  target_link_libraries(_core PRIVATE kernels_${name})
endfunction()

add_kernel_set(baseline 16)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
#ifndef __x86_64__
#error
#endif
int main() {}" SUPERNODAL_X86)
if(SUPERNODAL_X86)
  add_kernel_set(avx2 32 -mavx2 -mfma)
  add_kernel_set(avx512 64 -mavx512f -mavx512vl -mavx512dq -mfma)
  target_compile_definitions(solver PRIVATE SUPERNODAL_X86_KERNELS)
endif()

install(TARGETS _core DESTINATION supernodal)
