#include "routing/chunks/reader.hpp"

#include "common/log.hpp"
#include "routing/copying/item.hpp"

namespace keyway::chunks {
namespace {

/// For a value that is replaced again and again while it is being read.
constexpr int most_reads = 4;

/// Keeps what the routes above have asked to know of the server.
Reply miss_in_place_of(const Reply& hit) {
  return {.status = Status::not_found, .server = hit.server, .stamp = hit.stamp, .mark = hit.mark};
}

}  // namespace

Subcall Reader::look_at(const Call& about) {
  return {
      {.command = Command::gets, .want = {.value = true, .cas = true}, .key = about.request.key},
      own(about)};
}

Async<Reply> Reader::read(const Call& call, std::optional<Index>* found) const {
  const Request& request = call.request;
  Subcall head(request, call.directives);
  head.request.want.value = true;
  for (int reads = 0; reads < most_reads; ++reads) {
    co_await head.ask(to_);
    const std::optional<Index> index = index_in(head);
    if (found != nullptr) {
      *found = index;
    }
    if (!index && head.reply.ok() && is_later_format(head.reply.value.view())) {
      log::warning("a value is stored in pieces in a later format: it counts as a miss");
      break;
    }
    if (!index) {
      co_return std::move(head.reply);
    }
    Reply rest;
    if (request.expiry) {
      rest = co_await pieces_.touch(*index, call);
    }
    if (!rest.failed() && request.want.value) {
      rest = co_await read_pieces(*index, call);
    }
    if (rest.ok() || (!rest.failed() && !request.want.value)) {
      head.reply.value = std::move(rest.value);
      head.reply.size = static_cast<std::uint32_t>(index->size);
      co_return std::move(head.reply);
    }
    if (rest.status != Status::not_found || rest.unsure) {
      co_return rest;
    }
  }
  co_return miss_in_place_of(head.reply);
}

Async<Reply> Reader::read_pieces(const Index& index, const Call& about) const {
  if (index.size > largest_value_) {
    co_return Reply::failure(Fault::server, "the value is larger than limits.max_value_bytes");
  }
  Reply whole = co_await pieces_.read(index, Command::get, about);
  if (whole.status != Status::not_found) {
    co_return whole;
  }
  Subcall step = look_at(about);
  co_await step.ask(to_);
  if (index_in(step) != index) {
    co_return step.reply.failed() ? std::move(step.reply) : Reply::of(Status::not_found);
  }
  // The replica that was asked may merely not have the pieces yet.
  whole = co_await pieces_.read(index, Command::gets, about);
  if (whole.status != Status::not_found || whole.unsure) {
    co_return whole;
  }
  // An index that stayed would have every add refused. Not every protocol can delete by CAS.
  step.request = {.command = Command::cas,
                  .expiry = Expiry{-1},
                  .cas = step.reply.cas,
                  .key = step.request.key};
  step.directives = unmarked(about);
  co_await step.ask(to_);
  context_.counters.add(Count::chunks_lost, step.reply.ok() ? 1 : 0);
  co_await pieces_.remove(index, about);
  co_return whole;
}

}  // namespace keyway::chunks
