#pragma once

#include <memory>
#include <vector>

#include "routing/core/write_scope.hpp"

namespace keyway {

/// Answers for a key that no server may take just now, as a cache that has forgotten it would. Many
/// clients take one error for the death of their only server, so they get errors only when that is
/// true of the whole route, or when no other answer is.
class LastResort {
 public:
  /// `route` owns this.
  explicit LastResort(const Route& route) : route_(route) {}

  /// Whether the failure may be answered so. `call` has the directives of the routes above.
  Async<bool> applies(const Call& call, const Reply& failure);
  /// That answer, to anything but a plain write.
  Reply miss(const Call& call, const Reply& failure) const;
  /// That to a plain write. Its caller notes the places that have missed it.
  Reply forget(WriteScope& write, Reply failure) const;

 private:
  bool any_answers() const;

  const Route& route_;
  std::vector<std::shared_ptr<Backend>> servers_;
  /// The loss of a server after which the others were last probed.
  Time checked_;
};

}  // namespace keyway
