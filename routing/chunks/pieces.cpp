#include "routing/chunks/pieces.hpp"

#include <algorithm>

namespace keyway::chunks {
namespace {

constexpr std::size_t most_in_batch = 256;
constexpr std::size_t most_bytes_in_batch = std::size_t{16} << 20;
/// Pieces are written before their index, and perhaps to servers whose clocks tick sooner.
constexpr std::chrono::seconds outlasts_index{1};
/// Other workers make room without telling this one, so it looks again this often.
constexpr std::chrono::milliseconds room_poll{2};
constexpr std::chrono::seconds room_patience{10};

/// A piece has a key of its own, so what concerns the value's key does not carry over.
Directives for_piece(const Call& about) {
  const Directives& above = about.directives;
  return {.mirrored = above.mirrored,
          .stand_in = above.stand_in,
          .is_covered = above.is_covered,
          .own = above.own,
          .unawaited = above.unawaited,
          .expected = Lane::large,
          .ticket = above.ticket};
}

std::size_t size_of(const Index& index, std::size_t piece) {
  return std::min(index.piece_size, index.size - piece * index.piece_size);
}

Request request_for(const Index& index, std::size_t piece, const Request& whole) {
  Request request = whole;
  request.key = index.key_of(piece);
  if (!request.value.empty()) {
    request.value.remove_prefix(piece * index.piece_size);
    request.value.remove_suffix(request.value.size() - size_of(index, piece));
  }
  return request;
}

}  // namespace

Async<Reply> Pieces::for_each(const Index& index, const Request& request, const Call& about,
                              Blob* whole) const {
  const bool moves_bytes = whole != nullptr || !request.value.empty();
  const std::size_t batch =
      moves_bytes
          ? std::clamp<std::size_t>(most_bytes_in_batch / index.piece_size, 1, most_in_batch)
          : most_in_batch;
  Reply outcome;
  for (std::size_t first = 0; first < index.pieces() && (outcome.ok() || !moves_bytes);
       first += batch) {
    const std::size_t count = std::min(batch, index.pieces() - first);
    Subcalls calls;
    calls.reserve(count);
    for (std::size_t piece = first; piece < first + count; ++piece) {
      calls.emplace_back(request_for(index, piece, request), for_piece(about)).start(to_);
    }
    for (std::size_t offset = 0; offset < count; ++offset) {
      co_await calls[offset].finished();
      Reply reply = std::move(calls[offset].reply);
      if (outcome.ok() && !reply.ok()) {
        outcome = std::move(reply);
      } else if (whole != nullptr && reply.value.size() == size_of(index, first + offset)) {
        whole->append(reply.value.view());
      }
    }
  }
  co_return outcome;
}

/// One value is always allowed, however large.
bool Pieces::try_reserve(std::size_t size) {
  std::size_t used = assembling_->load();
  while (used == 0 || used + size <= most_assembling_) {
    if (assembling_->compare_exchange_weak(used, used + size)) {
      return true;
    }
  }
  return false;
}

Async<Reply> Pieces::read(const Index& index, Command command, const Call& about) {
  const Time limit = context_.scheduler.now() + room_patience;
  while (!try_reserve(index.size)) {
    if (context_.scheduler.now() >= limit || context_.background.stopped()) {
      co_return Reply::failure(Fault::overloaded, "too many large values are being read");
    }
    co_await room_.wait(room_poll);
  }
  Blob whole = Blob::with_capacity(index.size);
  const Request get{.command = command, .want = {.value = true, .cas = command == Command::gets}};
  Reply reply = co_await for_each(index, get, about, &whole);
  *assembling_ -= index.size;
  if (reply.ok() && (whole.size() != index.size || hash_bytes(whole.view()) != index.checksum)) {
    reply.status = Status::not_found;
  } else if (reply.ok()) {
    reply.value = std::move(whole);
  }
  co_return reply;
}

std::optional<Expiry> Pieces::expiry_for(const Request& write) const {
  const Time now = context_.scheduler.now();
  const Expiry expiry = write.expiry.value_or(Expiry{});
  const bool is_ahead = !expiry.never() && expiry.remaining(now).count() > 0;
  return is_ahead ? Expiry::after(expiry.remaining(now) + outlasts_index, now) : expiry;
}

Async<Reply> Pieces::store(const Index& index, const Call& about) const {
  const Request set{
      .command = Command::set, .expiry = expiry_for(about.request), .value = about.request.value};
  co_return co_await for_each(index, set, about);
}

Async<Reply> Pieces::touch(const Index& index, const Call& about) const {
  const Request touch{.command = Command::touch, .expiry = expiry_for(about.request)};
  co_return co_await for_each(index, touch, about);
}

Async<Reply> Pieces::remove(const Index& index, const Call& about) const {
  const Request remove{.command = Command::remove};
  co_return co_await for_each(index, remove, about);
}

}  // namespace keyway::chunks
