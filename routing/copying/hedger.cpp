#include "routing/copying/hedger.hpp"

#include <algorithm>
#include <memory>
#include <optional>

namespace keyway {
namespace {

constexpr std::size_t most_saved_hedges = 256;

}  // namespace

/// One read and its hedge. It destroys itself when both are back.
class Hedger::Race final : public ListHook, public transit::Allocated {
 public:
  Race(Hedger& hedger, Call& read, Route& second)
      : hedger_(hedger),
        read_(&read),
        second_(second),
        due_(hedger.context_.scheduler.now() + hedger.delay_),
        first_call_(*this, read) {}

  Time due() const { return due_; }
  void start(Route& first) { first.send(first_call_); }

  void hedge() {
    task_.emplace(hedger_.context_.background, hedger_.route_.shared_from_this());
    ++away_;
    second_call_ = std::make_unique<Runner>(*this, *read_);
    second_.send(*second_call_);
  }

 private:
  struct Runner final : Call, transit::Allocated {
    Runner(Race& owner, const Call& read) : Call(read.request, read.directives), race(owner) {}
    void finish() override { race.on_finished(*this); }

    Race& race;
  };

  void on_finished(Runner& runner) {
    const std::unique_ptr<Race> last(--away_ == 0 ? this : nullptr);
    unlink();
    const Reply& reply = runner.reply;
    const bool answers = &runner == &first_call_ || reply.ok() ||
                         (hedger_.takes_miss_ && reply.status == Status::not_found);
    if (answers && read_ != nullptr) {
      std::exchange(read_, nullptr)->answer(std::move(runner.reply));
    }
  }

  Hedger& hedger_;
  /// Null once it has been answered.
  Call* read_;
  Route& second_;
  Time due_;
  int away_ = 1;
  /// For the call that comes back after the answer.
  std::optional<Background::Task> task_;
  Runner first_call_;
  std::unique_ptr<Runner> second_call_;
};

void Hedger::send(Call& read, Route& first, Route& second) {
  credit_ = std::min(credit_ + 1, most_saved_hedges * reads_for_a_hedge);
  Race& race = *std::make_unique<Race>(*this, read, second).release();
  races_.push_back(race);
  alarm_.ring_by(race.due());
  race.start(first);
}

void Hedger::hedge_late() {
  const Route::Ptr alive = route_.shared_from_this();
  while (!races_.empty() && races_.front().due() <= context_.scheduler.now()) {
    Race& race = races_.front();
    race.unlink();
    if (credit_ >= reads_for_a_hedge) {
      credit_ -= reads_for_a_hedge;
      context_.counters.add(Count::hedged_reads);
      race.hedge();
    }
  }
  if (!races_.empty()) {
    alarm_.ring_by(races_.front().due());
  }
}

}  // namespace keyway
