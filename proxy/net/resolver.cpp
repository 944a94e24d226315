#include "proxy/net/resolver.hpp"

#include <netdb.h>

#include <algorithm>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>

#include "common/log.hpp"
#include "proxy/net/endpoint.hpp"

namespace keyway {
namespace {

constexpr std::size_t max_threads = 8;
/// Between lookups of a name that does not resolve, or whose server does not answer.
constexpr std::chrono::seconds retry_period{1};
/// For so long after an answer with all records, one that may lack some does not replace it.
constexpr std::chrono::minutes full_answer_life{5};

struct Name {
  Resolver::Answer answer;
  std::chrono::seconds period{};
  Resolver::Role role{};
  Time asked;
  /// Until when only a full answer counts.
  Time wants_all_until;
  bool in_progress = false;
  bool known = false;
  bool suspect = false;
  bool failing = false;
  /// Its answer is an earlier program's, and counts when it is first tracked.
  bool is_inherited = false;
  std::vector<std::function<void(const Resolver::Answer&)>> waiting;
};

}  // namespace

struct Resolver::State {
  void work() {
    std::unique_lock guard(mutex);
    while (!stopped && !queue.empty()) {
      const std::string name = std::move(queue.front());
      queue.pop_front();
      const Role role = names.at(name).role;
      const config::Dns settings = dns;
      guard.unlock();
      Answer answer = lookup(name, role, settings);
      guard.lock();
      if (const auto found = names.find(name); found != names.end() && !stopped) {
        accept(name, found->second, std::move(answer));
      }
    }
    --threads;
  }

  void accept(const std::string& text, Name& name, Answer answer) const {
    if (!answer.addresses.empty() && !answer.may_be_partial) {
      name.wants_all_until = name.asked + full_answer_life;
    } else if (!answer.addresses.empty() && name.asked < name.wants_all_until) {
      answer = {.error = "no answer came over TCP, and the one over UDP may lack some servers"};
    }
    const bool was_failing = std::exchange(name.failing, answer.addresses.empty());
    const bool changed =
        !name.failing && !std::ranges::is_permutation(answer.addresses, name.answer.addresses);
    if (name.failing && !was_failing) {
      log::warning("cannot resolve " + text + ": " + answer.error +
                   (name.answer.addresses.empty() ? "" : "; keeping its last addresses"));
    }
    if (changed || name.answer.addresses.empty()) {
      name.answer = std::move(answer);
    }
    name.in_progress = false;
    name.known = true;
    for (const auto& callback : std::exchange(name.waiting, {})) {
      callback(name.answer);
    }
    if (changed) {
      on_change();
    }
  }

  Lookup lookup;
  std::function<void()> on_change;
  std::mutex mutex;
  config::Dns dns;
  std::map<std::string, Name> names;
  std::deque<std::string> queue;
  std::size_t threads = 0;
  bool stopped = false;
};

void Resolver::Answer::add(const std::string& address) {
  if (!address.empty() && std::ranges::count(addresses, address) == 0) {
    addresses.push_back(address);
  }
}

Resolver::Answer Resolver::system_lookup(const std::string& name, bool only_ipv4) {
  const addrinfo hints{.ai_flags = AI_CANONNAME,
                       .ai_family = only_ipv4 ? AF_INET : AF_UNSPEC,
                       .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int status = getaddrinfo(name.c_str(), nullptr, &hints, &found); status != 0) {
    return {
        .error = gai_strerror(status),
        .has_no_record = status == EAI_NONAME || status == EAI_NODATA || status == EAI_ADDRFAMILY};
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> owner(found, freeaddrinfo);
  Answer answer{.canonical_name = found->ai_canonname != nullptr ? found->ai_canonname : ""};
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    answer.add(numeric_host(each->ai_addr, each->ai_addrlen));
  }
  return answer;
}

Resolver::Resolver(Lookup lookup, std::function<void()> on_change)
    : state_(std::make_shared<State>()) {
  state_->lookup = std::move(lookup);
  state_->on_change = std::move(on_change);
}

void Resolver::stop() {
  const std::scoped_lock guard(state_->mutex);
  state_->stopped = true;
  for (auto& [text, name] : state_->names) {
    name.waiting.clear();
  }
}

void Resolver::track(const Uses& uses, const config::Dns& dns, Time now) {
  {
    const std::scoped_lock guard(state_->mutex);
    const bool asks_others = std::exchange(state_->dns, dns) != dns;
    for (auto& [text, name] : state_->names) {
      const bool is_used = uses.contains(text);
      if (is_used && name.period.count() == 0 && !std::exchange(name.is_inherited, false)) {
        name.answer = {};
        name.known = false;
        name.wants_all_until = {};
      }
      if (asks_others && is_used) {
        name.asked = {};
        name.wants_all_until = {};
      }
      name.period = {};
    }
    for (const auto& [text, use] : uses) {
      Name& name = state_->names[text];
      name.period = use.period;
      name.role = use.role;
    }
  }
  tick(now);
}

void Resolver::tick(Time now) {
  // Requests under the previous configuration may still dial a name that is no longer in use.
  constexpr std::chrono::minutes keep_unused{2};
  const std::scoped_lock guard(state_->mutex);
  std::erase_if(state_->names, [&](const auto& each) {
    const Name& name = each.second;
    return name.period.count() == 0 && !name.in_progress && now > name.asked + keep_unused;
  });
  for (auto& [text, name] : state_->names) {
    const bool urgent = name.suspect || name.answer.addresses.empty();
    if (name.in_progress || name.period.count() == 0 ||
        (name.known && now < name.asked + (urgent ? retry_period : name.period))) {
      continue;
    }
    name.asked = now;
    name.in_progress = true;
    name.suspect = false;
    state_->queue.push_back(text);
    if (state_->threads < max_threads) {
      ++state_->threads;
      std::thread([state = state_] { state->work(); }).detach();
    }
  }
}

void Resolver::suspect(const std::string& name, const std::string& address) {
  const std::scoped_lock guard(state_->mutex);
  if (const auto found = state_->names.find(name); found != state_->names.end()) {
    found->second.suspect = true;
    std::ranges::stable_partition(found->second.answer.addresses,
                                  [&](const std::string& each) { return each != address; });
  }
}

std::optional<Resolver::Answer> Resolver::answer(const std::string& name) const {
  const std::scoped_lock guard(state_->mutex);
  const auto found = state_->names.find(name);
  return found != state_->names.end() && found->second.known ? std::optional(found->second.answer)
                                                             : std::nullopt;
}

Resolver::Book Resolver::book() const {
  const std::scoped_lock guard(state_->mutex);
  Book book;
  for (const auto& [text, name] : state_->names) {
    if (name.period.count() != 0 && !name.answer.addresses.empty()) {
      book.emplace(text, name.answer.addresses);
    }
  }
  return book;
}

void Resolver::resume(const Book& book, Time now) {
  const std::scoped_lock guard(state_->mutex);
  for (const auto& [text, addresses] : book) {
    state_->names[text] = {
        .answer = {addresses}, .asked = now, .known = true, .is_inherited = true};
  }
}

void Resolver::when_known(const std::string& name, std::function<void(const Answer&)> callback) {
  const std::scoped_lock guard(state_->mutex);
  const auto found = state_->names.find(name);
  if (found == state_->names.end()) {
    callback({.error = "the name is no longer in use"});
  } else if (found->second.known) {
    callback(found->second.answer);
  } else {
    found->second.waiting.push_back(std::move(callback));
  }
}

}  // namespace keyway
