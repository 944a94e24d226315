// The input is a store's image. If its first byte is odd, the rest is instead the contents of its
// blocks, each after a byte with its size, and they are given their checksums.

#include "common/store/image.hpp"

#include <xxhash.h>

#include <map>

#include "tests/fuzz/target.hpp"

namespace keyway::fuzz {
namespace {

constexpr Time image_time{std::chrono::seconds{1'800'000'000}};
constexpr StoreOptions small_store{
    .memory_bytes = std::size_t{1} << 20, .max_value_bytes = 128, .hash_seed = 1};

std::string sealed(std::string_view blocks) {
  std::string file(image::header);
  std::uint64_t checksum = 0;
  for (bool is_last = false; !is_last;) {
    const std::size_t wanted = take_byte(blocks);
    const std::string_view block = blocks.substr(0, wanted);
    blocks.remove_prefix(block.size());
    checksum = XXH3_64bits_withSeed(block.data(), block.size(), checksum);
    for (unsigned byte = 0; byte < 12; ++byte) {
      file += static_cast<char>(byte < 4 ? block.size() >> 8 * byte : checksum >> 8 * (byte - 4));
    }
    file += block;
    is_last = block.empty();
  }
  return file;
}

image::Reading load(std::string_view file, Store& store) {
  const auto source = [&file](std::span<char> out) {
    require(out.size() <= file.size(), "nothing is read past the end");
    file.remove_prefix(file.copy(out.data(), out.size()));
    return true;
  };
  return image::read(file.size(), source, store, {image_time});
}

std::string contents_of(const Store& store) {
  std::map<std::string, std::string> items;
  store.save(image_time, [&](const SavedItem& item) {
    std::string& text = items[std::string(item.key)];
    require(text.empty(), "a key is there once");
    text = std::string(item.value) + " " + std::to_string(item.flags) + " " +
           std::to_string(item.expires) + " " + std::to_string(item.cas) +
           (item.held ? " held" : "");
  });
  std::string all;
  for (const auto& [key, text] : items) {
    all.append(key).append(" ").append(text).append("\n");
  }
  return all;
}

void check_image(std::string_view bytes) {
  const bool seals = take_byte(bytes) % 2 != 0;
  Store store(small_store);
  const image::Reading reading = load(seals ? sealed(bytes) : std::string(bytes), store);
  const std::string contents = contents_of(store);
  if (!reading.error.empty()) {
    require_printable({reading.error});
    require(contents.empty(), "an image that is not whole leaves no item", contents);
    return;
  }
  std::string again;
  image::write(store, reading.began, {image_time}, [&](std::string_view more) { again += more; });
  Store next(small_store);
  require(load(again, next).error.empty(), "an image that keyway writes is whole");
  require_same(contents, contents_of(next), "a restart changes nothing");
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  keyway::fuzz::check_image(keyway::fuzz::as_text(data, size));
  return 0;
}
