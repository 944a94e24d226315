#include "proxy/downstream/session.hpp"

#include "common/log.hpp"
#include "common/protocol/client/failed_read.hpp"
#include "proxy/downstream/actions.hpp"
#include "proxy/downstream/sessions.hpp"
#include "proxy/downstream/tally.hpp"
#include "proxy/security/tls_context.hpp"

namespace keyway {
namespace {

/// Replies wait for the rest of their batch, to share a write, but not past either of these.
constexpr std::size_t eager_write_bytes = std::size_t{64} << 10;
constexpr std::chrono::milliseconds longest_linger{1};
constexpr std::chrono::milliseconds budget_poll{10};
constexpr std::chrono::milliseconds delivery_poll{5};
constexpr std::chrono::milliseconds servers_poll{1};
/// A client that takes no bytes for this long is not reading.
constexpr std::chrono::milliseconds reading_patience{250};
/// Over the budget, an unfinished line or value stops growing past this.
constexpr std::size_t little_bytes = 4096;

/// Then it waits for the next service. A request for a key waits in its pool.
bool needs_all_servers(Action action, const Service& service) {
  return service.is_provisional && (action == Action::flush || action == Action::list);
}

/// For a request that has failed: whether it is a `noreply` write that nothing will make up for. A
/// closed connection is all that its client can be told.
bool is_lost_unheard(const Slot& slot) {
  const Fault fault = slot.reply.fault;
  // Binary and meta clients are told of errors even when they ask for quiet.
  const bool is_noreply =
      slot.envelope.quiet && !slot.request.is_meta() && slot.envelope.opcode == binary::Opcode::get;
  return is_noreply && slot.request.is_write() && !slot.reply.is_noted && fault != Fault::refused &&
         fault != Fault::unsupported;
}

}  // namespace

class Session::Frame final : public Slot {
 public:
  explicit Frame(Session& session) : session_(session) {}

  [[gnu::flatten]] void finish() override { session_.on_landed(*this); }

 private:
  Session& session_;
};

Session::Session(Sessions& home, const std::shared_ptr<const Service>& latest,
                 const insight::Origin& origin)
    : home_(home),
      latest_service_(latest),
      client_(home.observer().clients(), origin, home.context().scheduler.now()),
      share_(home.demand()),
      last_progress_(home.context().scheduler.now()),
      pump_(home.context().scheduler, [this] { pump(); }),
      nudge_(home.context().scheduler, [this] {
        write_output(true);
        pump_.request();
      }) {}

void Session::attach(TransportPtr transport) {
  transport_ = std::move(transport);
  transport_->resume_reading();
}

void Session::wind_down() {
  winding_down_ = true;
  pump_.request();
}

void Session::abort() {
  client_.leave();
  transport_.reset();
  intake_ = Intake::closed;
  input_.clear();
  output_ = {};
  next_.reset();
  decoding_ = Decoding::needs_bytes;
  codec_.reset();
  pump_.request();
}

void Session::review_admission() {
  if (!transport_) {
    return;
  }
  const Service& service = *latest_service_;
  const bool has_lost_login =
      login_ && service.credentials && !service.credentials->admits(*login_);
  if (has_lost_login || (service.has_new_authorities && !service.tls->admits(transport_->tls()))) {
    log::info(std::string("closed a client whose ") + (has_lost_login ? "login" : "certificate") +
              " is no longer admitted");
    abort();
  }
}

std::size_t Session::stuck_bytes() const {
  if (!transport_) {
    return 0;
  }
  if (is_not_reading()) {
    return output_.size() + window_.weight() + input_.footprint();
  }
  return is_held_up() || !codec_ ? 0 : input_.footprint() + codec_->value().footprint();
}

Duration Session::patience() const {
  using namespace std::chrono_literals;
  if (is_not_reading()) {
    // Values on loan from the store take nothing from the budget.
    const std::size_t own_bytes = stuck_bytes() - output_.borrowed_bytes();
    return own_bytes > Window::small_value ? Duration{reading_patience} : 10s;
  }
  // One that the budget itself has paused goes only as the last way out of a deadlock.
  return waits_for_budget() ? 3s : 1s;
}

Window::Pressure Session::pressure() const {
  const bool is_stuck = !transport_ || (is_not_reading() && home_.context().scheduler.now() >=
                                                                last_progress_ + reading_patience);
  const std::size_t in_use = transit::in_use();
  const std::size_t budget = home_.budget();
  const bool is_short = home_.is_past_share();
  const bool lends = !is_stuck && !is_short && in_use < budget - budget / 4;
  // In a pause, what is in flight must come to an end whether or not the client reads.
  return {.unsent_bytes = home_.is_paused() ? 0 : output_.size(),
          .over_budget = in_use > budget,
          .allowance = is_short ? Window::small_value : Window::full_allowance,
          .loan = lends ? budget / 8 : 0};
}

insight::Activity Session::activity() const {
  using enum insight::Activity;
  if (is_not_reading()) {
    return not_reading;
  }
  if (!rests()) {
    return waiting;
  }
  return has_partial_input() ? sending : idle;
}

Appetite Session::appetite() {
  if (intake_ != Intake::open || is_held_up() || home_.is_paused() ||
      (winding_down_ && !has_partial_input())) {
    return Appetite::none;
  }
  if (waits_for_budget()) {
    poll_budget();
    return Appetite::none;
  }
  return home_.over_budget() ? Appetite::little : Appetite::full;
}

bool Session::waits_for_budget() const {
  if (!codec_ || !home_.over_budget()) {
    return false;
  }
  ValueReader& value = codec_->value();
  return input_.footprint() + (value.will_grow() ? value.footprint() : 0) > little_bytes;
}

/// Any worker may free memory, and none announces it.
void Session::poll_budget() {
  home_.context().counters.add(Count::budget_waits);
  home_.review_budget();
  nudge_.ring_by(home_.context().scheduler.now() + budget_poll);
}

std::span<char> Session::value_space() {
  return codec_ && input_.empty() ? codec_->value().space() : std::span<char>{};
}

void Session::on_bytes(std::string_view bytes) {
  home_.context().counters.add(Count::bytes_read, bytes.size());
  ++home_.demand().arrivals;
  last_progress_ = home_.context().scheduler.now();
  client_.count_read(bytes.size(), last_progress_);
  client_.show(insight::Activity::waiting);
  if (!codec_) {
    codec_ = make_client_codec(bytes.front());
  }
  input_.feed(bytes, [this](std::string_view& input) { take_frames(input); });
  home_.cover_transit();
  pump_.request();
}

void Session::on_end_of_input() {
  intake_ = std::max(intake_, Intake::input_ended);
  pump_.request();
}

void Session::on_written() {
  write_blocked_ = !output_.empty();
  last_progress_ = home_.context().scheduler.now();
  pump_.request();
}

[[gnu::flatten]] void Session::take_frames(std::string_view& input) {
  window_.assume_value_size(home_.typical_value_size());
  if (decoding_ == Decoding::needs_bytes) {
    decoding_ = Decoding::between_frames;
  }
  ClientRules rules = latest_service_->rules;
  while (intake_ != Intake::closed && !is_running_alone()) {
    if (decoding_ != Decoding::frame_waits) {
      if (home_.is_paused()) {
        return;
      }
      rules.must_authenticate = rules.offers_authentication && !login_;
      const bool untouched = !next_ && input.empty();
      if (!next_) {
        next_ = std::make_unique<Frame>(*this);
      }
      if (!codec_->decode(input, rules, next_->request, next_->reply, next_->envelope)) {
        if (untouched) {
          next_.reset();
        }
        decoding_ = Decoding::needs_bytes;
        return;
      }
    }
    if (!may_start(*next_)) {
      decoding_ = Decoding::frame_waits;
      return;
    }
    decoding_ = Decoding::between_frames;
    start(window_.push(std::move(next_)));
    encode_ready();
  }
}

/// Such a frame starts only in an empty window, so it is the first.
bool Session::is_running_alone() const {
  return !window_.empty() && runs_alone(window_.front().envelope.action);
}

bool Session::may_start(const Slot& slot) {
  const Action action = slot.envelope.action;
  if (service_ != latest_service_ || runs_alone(action)) {
    // New routes may use other connections, on which a request could overtake an earlier one.
    if (!window_.empty() || needs_all_servers(action, *latest_service_)) {
      return false;
    }
    service_ = latest_service_;
  }
  if (slot.request.is_write() && !window_.empty()) {
    // Behind this write, an earlier read whose value turns out too large could not be repeated.
    home_.hooks().settle(slot.request.key);
  }
  return window_.has_room(slot.request, pressure()) &&
         (action == Action::answer || service_->route->keeps_order() ||
          !window_.conflicts(slot.request));
}

void Session::start(Slot& slot) {
  const Action action = slot.envelope.action;
  if (action == Action::route) {
    home_.saw_value(slot.request.value.size());
    if (!slot.request.value.empty()) {
      last_value_size_ = slot.request.value.size();
    }
  }
  if (action == Action::close) {
    intake_ = Intake::closed;
  }
  home_.observer().begin(slot, client_);
  perform(slot, *service_, home_, {output_, transport_, pump_, home_.context().counters});
  if (action == Action::authenticate) {
    login_ = slot.reply.ok() ? std::optional(Credentials::digest_of(slot.request.value.view()))
                             : std::nullopt;
  }
}

void Session::on_landed(Slot& slot) {
  // The tools that ask the crawler know no errors, and would wait for the end for ever.
  if (slot.reply.failed() && slot.envelope.action == Action::list &&
      slot.envelope.form != ListingForm::cachedump) {
    intake_ = Intake::closed;
  }
  if (slot.reply.failed() && is_lost_unheard(slot)) {
    intake_ = Intake::closed;
  }
  home_.saw_value(slot.reply.value.size());
  if (window_.land(slot)) {
    window_.keep_if_room(slot, pressure());
  }
  if (slot.state == Slot::State::done) {
    home_.observer().end(slot, client_);
  }
  pump_.request();
}

[[gnu::flatten, gnu::noinline]] void Session::encode_ready() {
  Counters& counters = home_.context().counters;
  const std::size_t unsent = output_.size();
  while (!window_.empty() && window_.front().state == Slot::State::done) {
    const std::unique_ptr<Slot> slot = window_.pop();
    if (slot->envelope.action == Action::route || slot->envelope.action == Action::flush) {
      tally(counters, slot->request, slot->reply);
    } else if (slot->envelope.malformed) {
      counters.add(Count::client_errors);
    }
    if (is_failure_to_hide(slot->reply, slot->envelope)) {
      counters.add(Count::failed_read_misses);
      home_.failed_read_log().note(*slot, home_.context().scheduler.now());
      turn_into_miss(slot->reply, slot->envelope);
    }
    if (transport_) {
      codec_->encode(slot->request, slot->reply, slot->envelope, output_);
    }
  }
  if (const std::size_t encoded = output_.size() - unsent; encoded != 0) {
    counters.add(Count::bytes_written, encoded);
    client_.count_written(encoded);
  }
}

void Session::pump() {
  if (!transport_) {
    window_.forget_let_go();
  }
  encode_ready();
  while (Slot* slot = window_.next_to_repeat(pressure())) {
    home_.context().counters.add(Count::reads_repeated);
    service_->route->send(*slot);
    encode_ready();
  }
  if (transport_ && is_held_up()) {
    input_.feed({}, [this](std::string_view& input) { take_frames(input); });
    encode_ready();
  }
  // Replies that came at once have asked for another round, which has nothing to do.
  pump_.unlink();
  write_output(window_.empty() || output_.size() >= eager_write_bytes);
  home_.cover_transit();
  share_.set_busy(!window_.empty());
  if (window_.empty()) {
    service_.reset();
  }
  if (!is_finished()) {
    if (transport_) {
      await_next();
    }
  } else if (winding_down_ && transport_ && !transport_->delivered()) {
    nudge_.ring_by(home_.context().scheduler.now() + delivery_poll);
  } else {
    home_.remove(*this);
  }
}

/// Sees to it that something will call `pump` again.
void Session::await_next() {
  const Time now = home_.context().scheduler.now();
  const bool has_work = (is_held_up() && !(home_.is_paused() && rests())) || window_.has_let_go();
  if (has_work && home_.over_budget()) {
    poll_budget();
  } else if (has_work && output_.empty() &&
             (window_.empty() || window_.front().state == Slot::State::let_go)) {
    // The write has made room. Going on in a later turn gives other clients theirs.
    const bool awaits_servers =
        next_ && needs_all_servers(next_->envelope.action, *latest_service_);
    nudge_.ring_by(awaits_servers ? now + servers_poll : now);
  }
  // The time for which it was not read is not held against the client.
  if (std::exchange(last_appetite_, appetite()) == Appetite::none &&
      last_appetite_ != Appetite::none) {
    last_progress_ = now;
  }
  client_.show(activity());
  if (stuck_bytes() != 0) {
    home_.watch_stuck();
  }
  transport_->resume_reading();
}

void Session::write_output(bool due) {
  if (!transport_ || output_.empty()) {
    return;
  }
  const Time now = home_.context().scheduler.now();
  if (!due) {
    nudge_.ring_by(now + longest_linger);
    return;
  }
  nudge_.cancel();
  const std::size_t before = output_.size();
  transport_->write();
  // The client's time starts when the socket first refuses, not while keyway or a server was slow.
  const bool was_blocked = std::exchange(write_blocked_, !output_.empty());
  if (output_.size() < before || !was_blocked) {
    last_progress_ = now;
  }
}

bool Session::is_finished() const {
  return window_.empty() && output_.empty() &&
         (intake_ == Intake::closed || (intake_ == Intake::input_ended && !is_held_up()) ||
          (winding_down_ && !has_partial_input()));
}

bool Session::lists_keys() const {
  return !window_.empty() && window_.front().envelope.action == Action::list;
}

FileDescriptor Session::release(ClientState& state) {
  FileDescriptor socket = transport_ ? transport_->release() : FileDescriptor{};
  state = {.authenticated = login_.has_value(),
           .login = login_.value_or(Credentials::Digest{}),
           .closing = intake_ == Intake::closed};
  if (codec_) {
    state.progress = codec_->progress(input_.view());
  }
  for (std::string_view piece; socket && !output_.empty(); output_.consume(piece.size())) {
    output_.front({&piece, 1});
    state.output.append(piece);
  }
  abort();
  return socket;
}

void Session::resume(const ClientState& state) {
  login_ = state.authenticated ? std::optional(state.login) : std::nullopt;
  review_admission();
  if (!transport_) {
    return;
  }
  intake_ = state.closing ? Intake::closed : Intake::open;
  output_.append(state.output);
  if (state.progress) {
    codec_ = make_client_codec(*state.progress);
    if (!state.progress->input.empty() && !state.closing) {
      input_.feed(state.progress->input, [this](std::string_view& input) { take_frames(input); });
    }
  }
  pump_.request();
}

}  // namespace keyway
