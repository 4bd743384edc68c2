#include "dense/kernels.hpp"

#include <stdexcept>

namespace supernodal {

extern const KernelSet kernels_baseline;
extern const KernelSet kernels_avx2;
extern const KernelSet kernels_avx512;

namespace {

struct Named {
  const char* name;
  const KernelSet* set;
};

std::vector<Named> runnable() {
#ifdef __aarch64__
  std::vector<Named> sets{{"neon", &kernels_baseline}};
#else
  std::vector<Named> sets{{"baseline", &kernels_baseline}};
#endif
#ifdef SUPERNODAL_X86_KERNELS
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return sets;
  sets.push_back({"avx2", &kernels_avx2});
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512dq")) {
    sets.push_back({"avx512", &kernels_avx512});
  }
#endif
  return sets;
}

}  // namespace

const KernelSet* active_kernels = &kernels_baseline;

bool has_measured_kernels() {
#ifdef SUPERNODAL_X86_KERNELS
  return active_kernels == &kernels_avx2;
#else
  return false;
#endif
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Named& named : runnable()) names.emplace_back(named.name);
  return names;
}

std::string instruction_set() {
  for (const Named& named : runnable()) {
    if (named.set == active_kernels) return named.name;
  }
  return {};
}

void use_instruction_set(const std::string& name) {
  for (const Named& named : runnable()) {
    if (name != named.name) continue;
    active_kernels = named.set;
    return;
  }
  throw std::invalid_argument("this processor or this build lacks " + name);
}

}  // namespace supernodal
