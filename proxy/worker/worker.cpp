#include "proxy/worker/worker.hpp"

#include <pthread.h>

#include "proxy/net/socket_transport.hpp"
#include "proxy/security/tls_transport.hpp"

namespace keyway {

Worker::Worker(Runtime& runtime, std::size_t index, Resolver& resolver)
    : dialer_(loop_, resolver), core_(runtime, index, loop_.scheduler(), dialer_), thread_([this] {
        pthread_setname_np(pthread_self(), "keyway-worker");
        loop_.pace(core_.sessions().demand(), core_.sessions().context().counters);
        loop_.run_until([this] { return core_.finished(); });
      }) {}

Worker::~Worker() {
  if (thread_.joinable()) {
    stop();
    join();
  }
}

void Worker::post(std::function<void(WorkerCore&)> work) {
  loop_.scheduler().post([this, work = std::move(work)] { work(core_); });
}

void Worker::adopt(FileDescriptor socket, std::size_t listener,
                   std::shared_ptr<const ClientState> state) {
  loop_.scheduler().post([this, descriptor = socket.release(), listener, state = std::move(state)] {
    Session& session = core_.add_client({Peer::of_socket(descriptor), descriptor, listener});
    const auto plain = [&](TransportUser& user) {
      return adopt_socket(loop_, FileDescriptor(descriptor), user);
    };
    const TlsContext* tls = core_.service(listener).tls.get();
    session.attach(tls != nullptr ? accept_tls(*tls, loop_.scheduler(), session, plain)
                                  : plain(session));
    if (state) {
      session.resume(*state);
    }
  });
}

void Worker::stop() {
  loop_.scheduler().post([this] { core_.stop(); });
}

}  // namespace keyway
