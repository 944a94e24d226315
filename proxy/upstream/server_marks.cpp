#include "proxy/upstream/server_marks.hpp"

#include "proxy/upstream/mark_items.hpp"
#include "routing/copying/item.hpp"
#include "routing/core/marks.hpp"

namespace keyway {

Detached ServerMarks::send_with_look(Call& call, Connection& connection, Time since) {
  Subcall main(call.request, call.directives);
  main.directives.mark_read = MarkRead::none;
  Subcall look(mark_items::read(mark_items::Place::slot, call.request.key),
               {.is_covered = call.directives.is_covered, .own = true, .unawaited = true});
  main.submitted = look.submitted = call.submitted;
  main.launched = look.launched = call.launched;
  main.lane = look.lane = call.lane;
  main.lane_count = std::exchange(call.lane_count, 0);
  const Sender beside{[&](Call& each) { connection.send(each, since); }};
  const bool looks_first = call.directives.mark_read == MarkRead::before;
  (looks_first ? look : main).start(beside);
  (looks_first ? main : look).start(beside);
  co_await look.finished();
  co_await main.finished();
  call.reply = std::move(main.reply);
  Mark& mark = call.reply.mark = mark_items::mark_in(look.reply, call.request.key);
  if (mark_items::is_of_other(look.reply, call.request.key)) {
    look.request = mark_items::read(mark_items::Place::own_item, call.request.key);
    const Sender server = sender();
    co_await look.ask(server);
    const Mark own = mark_items::mark_in(look.reply, call.request.key);
    mark = own.fresh ? own : mark;
  }
  mark.may_be_outdated = scheduler_.now() < server_.replayed.load() + mark_items::life;
  owner_.on_looked(call);
}

Detached ServerMarks::make_last(Key key) {
  const Sender server = sender();
  Subcall look(mark_items::read(mark_items::Place::slot, key), {.own = true, .unawaited = true});
  co_await look.ask(server);
  // The delete's own id tells other processes that its twins are of the same delete.
  const MarkId id = mark_items::mark_in(look.reply, key).id;
  look.directives.mark = Marks::lasting(id != MarkId::none ? id : MarkId{key.hash() << 2U});
  look.request = peek_at(key);
  co_await look.ask(server);
}

}  // namespace keyway
