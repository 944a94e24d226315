#include "proxy/sharing/link.hpp"

namespace keyway::sharing {

void Link::send(Call& call) {
  if (stopped_) {
    call.answer(Reply::failure(Fault::down, "no longer in use"));
  } else if (const auto cause = obstacle(settings_.upstream.protocol, call.request)) {
    call.answer(Reply::failure(Fault::unsupported, *cause));
  } else if (connection_.congested()) {
    call.answer(Reply::failure(Fault::overloaded, "too many requests are waiting"));
  } else {
    context_.counters.add(Count::journal_own_requests);
    call.resent = false;
    used_ = context_.scheduler.now();
    connection_.send(call, context_.scheduler.now());
  }
}

void Link::on_reply(Call& call, Time sent) {
  latency_ = context_.scheduler.now() - sent;
  const Fault fault = call.reply.fault;
  silent_ = fault == Fault::timeout || fault == Fault::connection || fault == Fault::protocol;
  call.finish();
}

void Link::tidy() {
  const bool unused = context_.scheduler.now() >= used_ + std::chrono::seconds{3};
  if (connection_.stalled() || (idle() && (unused || connection_.outdated()))) {
    connection_.close(Fault::timeout, "timed out");
  }
}

void Link::stop() {
  stopped_ = true;
  connection_.close(Fault::down, "no longer in use");
}

Request own_read(const Key& key) {
  return {.command = Command::gets, .key = key};
}

Request own_store(Command command, const Key& key, std::string_view value, Duration life) {
  StoreMode mode = command == Command::add ? StoreMode::add : StoreMode::set;
  if (command == Command::append) {
    mode = StoreMode::append;
  }
  return {.command = command,
          .mode = mode,
          .expiry = Expiry{std::chrono::ceil<std::chrono::seconds>(life).count()},
          .value = Blob(value),
          .key = key};
}

Request own_removal(const Key& key) {
  return {.command = Command::remove, .key = key};
}

Detached tell(Link& link, Request request) {
  Subcall call(request, {});
  co_await call.ask(link);
}

}  // namespace keyway::sharing
