#pragma once

#include "common/clock.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// Hears what becomes of the calls that it has sent on a Connection. It may send again from inside
/// any of these, but must not destroy or `close` the connection.
class CallOwner {
 public:
  virtual ~CallOwner() = default;

  /// The call's reply is in place.
  virtual void on_reply(Call& call, Time sent) = 0;
  /// The connection has failed it, and it is safe to send on another. This happens once at most.
  virtual void on_repeat(Call& call, Time sent) = 0;
  /// A write is about to be failed although the server may yet run it.
  virtual void on_write_in_doubt(const Key& /*key*/) {}
  /// Follows each of those. It is `certain` unless the connection was lost with the write on it.
  virtual void on_doubt_ended(const Key& /*key*/, bool /*certain*/) {}
  /// The server has not stored the mark that went ahead of a call.
  virtual void on_mark_refused() {}
};

}  // namespace keyway
