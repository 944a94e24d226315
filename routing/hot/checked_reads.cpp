#include "routing/hot/checked_reads.hpp"

#include <algorithm>

#include "routing/copying/replica_reader.hpp"

namespace keyway {
namespace {

/// A check that brings a smaller value with it costs no more than one that leaves it out.
constexpr std::size_t least_copied_bytes = 512;

/// Other reads may go to the nearest replica.
bool goes_to_authority(const Request& read) {
  return ReplicaReader::needs_authority(read) || read.want.ttl;
}

/// Whether the read would have had this reply if it had gone by itself.
bool can_share(const Request& read, const Reply& reply) {
  return !reply.ok() || !read.is_meta() || (is_copyable(reply) && (reply.ttl || !read.want.ttl));
}

}  // namespace

void CheckedReads::send(Call& read) {
  if (!read.request.want.value) {
    to_.send(read);
    return;
  }
  const Group group = read.request.key.hash() << 1U | (goes_to_authority(read.request) ? 1U : 0U);
  const auto [queue, is_new] = waiting_.try_emplace(group);
  queue->second.push_back(&read);
  if (is_new) {
    new_.push_back(group);
    start_.request();
  }
}

void CheckedReads::start_new() {
  for (const Group group : std::exchange(new_, {})) {
    serve(group);
  }
}

Detached CheckedReads::serve(Group group) {
  const Route::Ptr alive = route_.shared_from_this();
  for (Reads& waiting = waiting_.at(group); !waiting.empty();) {
    const Reads reads = std::exchange(waiting, {});
    const Key key = reads.front()->request.key;
    const Reply reply = co_await check(reads);
    for (Call* read : reads) {
      if (read->request.key == key && can_share(read->request, reply)) {
        read->answer(reply);
      } else {
        to_.send(*read);
      }
    }
    // Those that have waited for this check are not to wait as long again.
    if (reply.fault == Fault::timeout) {
      for (Call* read : std::exchange(waiting, {})) {
        read->answer(reply);
      }
    }
  }
  waiting_.erase(group);
}

Async<Reply> CheckedReads::check(const Reads& reads) {
  const Call& first = *reads.front();
  const auto any = [&reads](auto holds) {
    return std::ranges::any_of(reads, [&](const Call* read) { return holds(read->request); });
  };
  Subcall ask({.command = goes_to_authority(first.request) ? Command::gets : Command::get,
               .want = {.flags = true,
                        .cas = true,
                        .ttl = any([](const Request& read) { return read.want.ttl; }),
                        .size = true},
               .like_meta = true,
               .key = first.request.key},
              first.directives);
  ask.directives.stamped = true;

  const Time began = context_.scheduler.now();
  std::optional<HotCopy> copy = copies_.find(ask.request.key, began);
  if (copy && !copy->counts(context_.write_clock, began)) {
    copy.reset();
  }
  bool is_useless = false;
  if (copy && !copy->facts.ask_server) {
    co_await ask.ask(to_);
    if (ask.reply.ok() && copy->is_confirmed_by(ask.reply)) {
      context_.counters.add(Count::hot_hits, reads.size());
      ask.reply.value = std::move(copy->value);
      co_return std::move(ask.reply);
    }
    if (!ask.reply.ok() && ask.reply.fault != Fault::unsupported) {
      co_return std::move(ask.reply);
    }
    is_useless = ask.reply.cas_unique_since == Time::max() || ask.reply.size < least_copied_bytes;
  }

  context_.counters.add(Count::hot_fetches);
  ask.request.want.value = true;
  ask.request.like_meta = any([](const Request& read) { return read.is_meta(); });
  const Time sent = context_.scheduler.now();
  co_await ask.ask(to_);
  context_.counters.add(Count::hot_shared_fetches, reads.size() - 1);
  context_.counters.add(Count::hot_hits, ask.reply.ok() ? reads.size() - 1 : 0);
  if (ask.reply.ok() && (copy ? !copy->facts.ask_server : ask.reply.size >= least_copied_bytes)) {
    copies_.keep(ask, context_.write_clock, sent, context_.scheduler.now(), is_useless);
  }
  co_return std::move(ask.reply);
}

}  // namespace keyway
