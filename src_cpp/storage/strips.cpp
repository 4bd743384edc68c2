#include "storage/strips.hpp"

#include <bit>
#include <cstring>

#include "storage/device.hpp"

namespace supernodal {
namespace {

// One-to-one in each argument, so a change within one word always changes the result.
std::uint64_t mix(std::uint64_t state, std::uint64_t word) {
  constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
  return std::rotl((state ^ word) * kGoldenRatio, 29);
}

}  // namespace

void Checksum::add(std::span<const std::byte> bytes) {
  Words lanes = lanes_;
  const auto absorb = [&](const std::byte* from, std::size_t length) {
    Words words{};
    std::memcpy(words.data(), from, length);
    for (std::size_t k = 0; k < lanes.size(); ++k) lanes[k] = mix(lanes[k], words[k]);
  };
  std::size_t done = 0;
  for (; done + sizeof(Words) <= bytes.size(); done += sizeof(Words)) {
    absorb(bytes.data() + done, sizeof(Words));
  }
  if (done < bytes.size()) absorb(bytes.data() + done, bytes.size() - done);
  lanes_ = lanes;
  length_ += bytes.size();
}

std::uint64_t Checksum::result(std::uint64_t seed) const {
  std::uint64_t sum = mix(seed, length_);
  for (const std::uint64_t lane : lanes_) sum = mix(sum, lane);
  return sum;
}

void Strips::pack(Index strip, const void* values, Offset stride, std::byte* out) const {
  const std::size_t length = (first_row(strip + 1) - first_row(strip)) * scalar_bytes;
  for (Index j = 0; j < columns; ++j) {
    std::memcpy(out + j * length, static_cast<const std::byte*>(values) + j * stride * scalar_bytes,
                length);
  }
  const std::uint64_t sum = checksum({out, columns * length}, strip);
  std::memcpy(out + columns * length, &sum, kChecksumBytes);
}

void Strips::unpack(Index strip, const std::byte* in, void* values, Offset stride) const {
  const std::size_t length = (first_row(strip + 1) - first_row(strip)) * scalar_bytes;
  const std::uint64_t sum = checksum({in, columns * length}, strip);
  if (std::memcmp(in + columns * length, &sum, kChecksumBytes) != 0) {
    throw Damaged("it is damaged: a panel fails its checksum");
  }
  for (Index j = 0; j < columns; ++j) {
    std::memcpy(static_cast<std::byte*>(values) + j * stride * scalar_bytes, in + j * length,
                length);
  }
}

}  // namespace supernodal
