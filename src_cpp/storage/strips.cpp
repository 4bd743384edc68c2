#include "storage/strips.hpp"

#include <algorithm>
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

std::uint64_t word_at(const std::byte* bytes, std::size_t k) {
  std::uint64_t word = 0;
  std::memcpy(&word, bytes + k * sizeof word, sizeof word);
  return word;
}

}  // namespace

void Checksum::add(std::span<const std::byte> bytes) {
  // Named, so that they stay in registers without the loop being unrolled.
  std::uint64_t a = lanes_[0], b = lanes_[1], c = lanes_[2], d = lanes_[3];
  const auto absorb = [&](const std::byte* from) {
    a = mix(a, word_at(from, 0));
    b = mix(b, word_at(from, 1));
    c = mix(c, word_at(from, 2));
    d = mix(d, word_at(from, 3));
  };
  std::size_t done = 0;
  for (; done + sizeof(Words) <= bytes.size(); done += sizeof(Words)) absorb(bytes.data() + done);
  if (done < bytes.size()) {
    std::array<std::byte, sizeof(Words)> padded{};
    std::ranges::copy(bytes.subspan(done), padded.begin());
    absorb(padded.data());
  }
  lanes_ = {a, b, c, d};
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
