#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "common/buffer/input_buffer.hpp"
#include "common/scheduler.hpp"
#include "proxy/downstream/client_state.hpp"
#include "proxy/downstream/service.hpp"
#include "proxy/downstream/window.hpp"
#include "proxy/net/pacer.hpp"
#include "proxy/net/transport.hpp"

namespace keyway {

class Sessions;

/// One client connection: it decodes requests, sends them down the route as the window allows, and
/// encodes the replies in request order. It does no I/O itself.
///
/// After the client has gone it lives on until its last request is back, then destroys itself.
class Session final : public TransportUser, public ListHook {
 public:
  /// `latest` is where the worker keeps the listener's present service. It outlives the session.
  Session(Sessions& home, const std::shared_ptr<const Service>& latest,
          const insight::Origin& origin);

  void attach(TransportPtr transport);

  /// Answers what has been received, then closes.
  void wind_down();
  /// Closes at once.
  void abort();
  /// Does that if the latest service would not have admitted its login or its certificate.
  void review_admission();

  // For an upgrade.
  bool can_move() const { return !transport_ || transport_->can_move(); }
  bool lists_keys() const;
  /// Whether it has no request in flight, and none that is decoded and waits.
  bool rests() const { return window_.empty() && decoding_ != Decoding::frame_waits; }
  /// The worker's clients have been paused, or may go on.
  void nudge() { pump_.request(); }
  bool is_of(const std::shared_ptr<const Service>& latest) const {
    return &latest == &latest_service_;
  }
  /// Ends a session that rests, and gives what another needs to go on with it, if it can move.
  FileDescriptor release(ClientState& state);
  /// Call it straight after `attach`.
  void resume(const ClientState& state);

  /// The memory that it holds because the client is not reading or has not finished sending.
  std::size_t stuck_bytes() const;
  /// How long it may hold that without progress, when the budget is used up.
  Duration patience() const;
  /// When bytes last moved, either way.
  Time last_progress() const { return last_progress_; }
  bool is_waiting_for_server() const { return !window_.empty() && output_.empty(); }

 private:
  class Frame;

  /// Whether more requests can come. It only moves down this list.
  enum class Intake : std::uint8_t {
    open,
    /// The client will send no more. The frames that it has sent are still taken.
    input_ended,
    /// After a `quit` or an `abort`, no more frames are taken.
    closed,
  };

  /// Where decoding has stopped. More is read only when it needs bytes.
  enum class Decoding : std::uint8_t {
    needs_bytes,
    /// The input may hold whole frames that have not been looked at.
    between_frames,
    /// `next_` is whole, and waits for its turn.
    frame_waits,
  };

  void on_bytes(std::string_view bytes) override;
  void on_end_of_input() override;
  void on_broken(std::string_view /*cause*/) override { abort(); }
  void on_written() override;
  Appetite appetite() override;
  std::span<char> value_space() override;
  std::size_t last_value_size() const override { return last_value_size_; }
  OutputQueue& output() override { return output_; }

  void take_frames(std::string_view& input);
  bool may_start(const Slot& slot);
  void start(Slot& slot);
  void on_landed(Slot& slot);
  void encode_ready();
  void pump();
  void await_next();
  bool waits_for_budget() const;
  void poll_budget();
  void write_output(bool due);
  bool is_finished() const;
  bool is_held_up() const { return decoding_ != Decoding::needs_bytes; }
  bool is_running_alone() const;
  bool is_not_reading() const { return write_blocked_ && !output_.empty(); }
  bool has_partial_input() const { return !input_.empty() || next_ != nullptr; }
  Window::Pressure pressure() const;
  insight::Activity activity() const;

  Sessions& home_;
  const std::shared_ptr<const Service>& latest_service_;
  /// Held while requests are in flight, so that a reload leaves their routes alone.
  std::shared_ptr<const Service> service_;
  std::unique_ptr<ClientCodec> codec_;
  InputBuffer input_;
  OutputQueue output_;
  TransportPtr transport_;
  Window window_;
  insight::Client client_;
  Demand::Share share_;
  std::size_t last_value_size_ = 0;
  std::optional<Credentials::Digest> login_;

  /// The frame that is being decoded, or that is whole and waits for its turn.
  std::unique_ptr<Slot> next_;
  Decoding decoding_ = Decoding::needs_bytes;
  Intake intake_ = Intake::open;
  /// As of the last time that it waited.
  Appetite last_appetite_ = Appetite::full;
  // Each of these two can hold in any of the states above.
  bool write_blocked_ = false;
  /// No more is read, except to finish a frame.
  bool winding_down_ = false;
  Time last_progress_;

  Deferred pump_;
  /// For output that waits for the rest of its batch, and for waiting without a reply to wait for.
  Alarm nudge_;
};

}  // namespace keyway
