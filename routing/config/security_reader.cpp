#include "routing/config/security_reader.hpp"

namespace keyway::config {
namespace {

PoolTls read_pool_tls(const Value& value) {
  PoolTls tls;
  Object object(value);
  object["ca"].read_filled(tls.ca);
  const Value cert = object["cert"];
  const Value key = object["key"];
  (key ? cert.required() : cert).read_filled(tls.cert);
  (cert ? key.required() : key).read_filled(tls.key);
  object["server_name"].read_filled(tls.server_name);
  object["verify"].read(tls.verify);
  object.finish();
  return tls;
}

Login read_login(const Value& value) {
  Login login;
  if (!value.is(Node::Kind::object)) {
    // What stands there may be the password, so it is not repeated.
    value.fail(R"(must be an object with "user" and "password_file")");
    return login;
  }
  Object object(value);
  const Value user = object["user"].required();
  user.read_filled(login.user);
  if (login.user.find_first_of(std::string_view(" \r\n\0", 4)) != std::string::npos) {
    user.fail("must be one word");
  }
  object["password_file"].required().read_filled(login.password_file);
  object.finish();
  return login;
}

}  // namespace

void read_security(Object& object, Listener& listener) {
  object["auth_file"].read_filled(listener.auth_file);
  if (const Value value = object["tls"]) {
    ListenerTls& tls = listener.tls.emplace();
    Object keys(value);
    keys["cert"].required().read_filled(tls.cert);
    keys["key"].required().read_filled(tls.key);
    keys["client_ca"].read_filled(tls.client_ca);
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
