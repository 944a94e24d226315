#include "routing/config/security_reader.hpp"

namespace keyway::config {
namespace {

/// An empty one is refused, so that a variable that is set to nothing cannot turn a check off.
void read_path(const Value& value, std::string& path) {
  value.read(path);
  if (value.is(Node::Kind::string) && path.empty()) {
    value.fail("must not be empty");
  }
}

PoolTls read_pool_tls(const Value& value) {
  PoolTls tls;
  Object object(value);
  read_path(object["ca"], tls.ca);
  const Value cert = object["cert"];
  const Value key = object["key"];
  read_path(key ? cert.required() : cert, tls.cert);
  read_path(cert ? key.required() : key, tls.key);
  read_path(object["server_name"], tls.server_name);
  object["verify"].read(tls.verify);
  object.finish();
  return tls;
}

Login read_login(const Value& value) {
  Login login;
  Object object(value);
  const Value user = object["user"].required();
  read_path(user, login.user);
  if (login.user.find_first_of(std::string_view(" \r\n\0", 4)) != std::string::npos) {
    user.fail("must be one word");
  }
  read_path(object["password_file"].required(), login.password_file);
  object.finish();
  return login;
}

}  // namespace

void read_security(Object& object, Listener& listener) {
  read_path(object["auth_file"], listener.auth_file);
  if (const Value value = object["tls"]) {
    ListenerTls& tls = listener.tls.emplace();
    Object keys(value);
    read_path(keys["cert"].required(), tls.cert);
    read_path(keys["key"].required(), tls.key);
    read_path(keys["client_ca"], tls.client_ca);
    keys.finish();
  }
}

void read_security(Object& pool, Upstream& upstream) {
  if (const Value value = pool["tls"]) {
    upstream.tls = read_pool_tls(value);
  }
  if (const Value value = pool["auth"]) {
    upstream.auth = read_login(value);
  }
}

}  // namespace keyway::config
