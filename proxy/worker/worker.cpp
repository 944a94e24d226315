#include "proxy/worker/worker.hpp"

#include <pthread.h>

#include "proxy/net/socket_transport.hpp"
#include "proxy/security/tls_transport.hpp"

namespace keyway {

Worker::Worker(Runtime& runtime, std::size_t index, Resolver& resolver)
    : resolver_(resolver), core_(runtime, index, loop_.scheduler(), *this), thread_([this] {
        pthread_setname_np(pthread_self(), "keyway-worker");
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

void Worker::adopt(FileDescriptor socket, std::size_t listener) {
  loop_.scheduler().post([this, descriptor = socket.release(), listener] {
    Session& session = core_.add_client(listener);
    const auto plain = [&](TransportUser& user) {
      return adopt_socket(loop_, FileDescriptor(descriptor), user);
    };
    const TlsContext* tls = core_.service(listener).tls.get();
    session.attach(tls != nullptr ? accept_tls(*tls, loop_.scheduler(), session, plain)
                                  : plain(session));
  });
}

TransportPtr Worker::dial(const config::Address& address, const config::Upstream& settings,
                          TransportUser& user) {
  const auto plain = [&](TransportUser& above) {
    return dial_socket(loop_, resolver_, address, above);
  };
  if (!settings.tls) {
    return plain(user);
  }
  const config::PoolTls& tls = *settings.tls;
  return connect_tls(*tls.loaded.context, tls.server_name.empty() ? address.host : tls.server_name,
                     loop_.scheduler(), user, plain);
}

void Worker::stop() {
  loop_.scheduler().post([this] { core_.stop(); });
}

}  // namespace keyway
