#pragma once

#include <cstddef>

#include "routing/core/route.hpp"

namespace keyway {

/// Bounds the writes that one route of a worker has answered and that still *trail*: are on their
/// way to some of its places.
class EarlyAnswers {
 public:
  /// One write, from before it is sent until it has arrived everywhere. A flush waits for it.
  class Write {
   public:
    explicit Write(EarlyAnswers& all)
        : all_(all), task_(all.route_.background_task()), copying_(all.context_.write_clock) {}
    ~Write() { all_.bytes_ -= weight_; }

    /// False if it must wait for all places: too many trail, or a flush came first.
    bool may_trail();
    /// The write is about to be answered, though `place` does not have it yet.
    void trail(Route& place, const Request& write);

   private:
    EarlyAnswers& all_;
    Background::Task task_;
    WriteClock::Copying copying_;
    std::size_t weight_ = 0;
    bool was_held_back_ = false;
  };

  /// `route` owns this. `buffer_bytes` is the process's budget for all that is in transit.
  EarlyAnswers(Route& route, std::size_t buffer_bytes)
      : route_(route), most_bytes_(buffer_bytes / 16) {}

 private:
  Route& route_;
  std::size_t most_bytes_;
  std::size_t bytes_ = 0;
  const RouteContext& context_ = route_.context();
};

}  // namespace keyway
