#include "dense/kernels.hpp"

#include <cstdint>
#include <stdexcept>

#ifdef SUPERNODAL_X86_KERNELS
#include <cpuid.h>
#endif

namespace supernodal {

extern const KernelSet kernels_baseline;
extern const KernelSet kernels_avx2;
extern const KernelSet kernels_avx512;

namespace {

struct Named {
  const char* name;
  const KernelSet* set;
};

#ifdef SUPERNODAL_X86_KERNELS
// Not by __builtin_cpu_supports, which finds nothing with the runtime library of the wheels.
void add_x86_sets(std::vector<Named>& sets) {
  const auto has = [](std::uint32_t bits, std::uint32_t wanted) {
    return (bits & wanted) == wanted;
  };
  unsigned a = 0, b = 0, c = 0, d = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return;
  // The registers that the system saves when it switches threads.
  constexpr std::uint32_t kAvxState = 0x06, kAvx512State = 0xE6;
  std::uint32_t saved = 0;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (__get_cpuid_count(7, 0, &a, &b, &c, &d) == 0) return;
  if (!has(b, bit_AVX2) || !has(saved, kAvxState)) return;
  sets.push_back({"avx2", &kernels_avx2});
  if (has(b, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ) && has(saved, kAvx512State))
    sets.push_back({"avx512", &kernels_avx512});
}
#endif

std::vector<Named> runnable() {
#ifdef __aarch64__
  std::vector<Named> sets{{"neon", &kernels_baseline}};
#else
  std::vector<Named> sets{{"baseline", &kernels_baseline}};
#endif
#ifdef SUPERNODAL_X86_KERNELS
  add_x86_sets(sets);
#endif
  return sets;
}

}  // namespace

const KernelSet* active_kernels = &kernels_baseline;

bool has_measured_kernels() {
#ifdef SUPERNODAL_X86_KERNELS
  return active_kernels != &kernels_baseline;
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
