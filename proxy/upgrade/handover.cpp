#include "proxy/upgrade/handover.hpp"

#include <nlohmann/json.hpp>

namespace keyway::upgrade {
namespace {

using Json = nlohmann::json;

/// Each `describe` names the members of one type, to a Packer or an Unpacker.
template <typename T>
Json pack(T& value);
template <typename T>
void unpack(const Json& json, T& value);

struct Packer {
  template <typename T>
  void operator()(const char* name, T& member) {
    json[name] = pack(member);
  }
  template <typename T>
  void if_present(const char* name, T& member) {
    (*this)(name, member);
  }

  Json json = Json::object();
};

struct Unpacker {
  template <typename T>
  void operator()(const char* name, T& member) {
    unpack(json.at(name), member);
  }
  /// For a member that some release does not write.
  template <typename T>
  void if_present(const char* name, T& member) {
    if (json.contains(name)) {
      (*this)(name, member);
    }
  }

  const Json& json;
};

/// A FormerLayout, which cannot be filled in member by member.
struct Former {
  config::Pool pool;
  Time ended;
  std::vector<FormerLayout::Use> uses;
};

void describe(Handover::Socket& socket, auto& field) {
  field("address", socket.address);
  field("descriptor", socket.descriptor);
  field("path", socket.path);
}

void describe(config::Address& address, auto& field) {
  field("host", address.host);
  field("port", address.port);
  field("path", address.path);
}

void describe(systemd::PassedSockets::Passed& passed, auto& field) {
  field("descriptor", passed.descriptor);
  field("address", passed.address);
  field("is_local", passed.is_local);
}

void describe(ClientCodec::Progress& progress, auto& field) {
  field("is_binary", progress.is_binary);
  field("input", progress.input);
  field("to_skip", progress.to_skip);
  field("in_quiet_reads", progress.in_quiet_reads);
  field("awaits_sasl_step", progress.awaits_sasl_step);
}

void describe(Handover::Client& client, auto& field) {
  field("listener", client.listener);
  field("descriptor", client.descriptor);
  field("progress", client.state.progress);
  field("output", client.state.output);
  field("authenticated", client.state.authenticated);
  field.if_present("login", client.state.login);
  field("closing", client.state.closing);
}

void describe(Discovery::Member& member, auto& field) {
  field("address", member.address);
  field("joined", member.joined);
  field("left", member.left);
}

void describe(Discovery::Roll& roll, auto& field) {
  field("members", roll.members);
}

void describe(config::Server& server, auto& field) {
  field("address", server.address);
  field("name", server.name);
  field("weight", server.weight);
  field("departed", server.departed);
  field("drain", server.drain);
}

void describe(config::Discover& discover, auto& field) {
  field("source", discover.source);
  field("address", discover.address);
}

void describe(config::Pool& pool, auto& field) {
  field("servers", pool.servers);
  field("discover", pool.discover);
  field("distribution", pool.distribution);
  field("hash", pool.hash);
  field("hash_tag", pool.hash_tag);
  field("hash_stop", pool.hash_stop);
  field("hash_salt", pool.hash_salt);
  field("weights", pool.weights);
  field("keep_routing_prefix", pool.keep_routing_prefix);
}

void describe(Former& former, auto& field) {
  field("pool", former.pool);
  field("ended", former.ended);
  field("uses", former.uses);
}

void describe(Resizes::History& history, auto& field) {
  field("pool", history.pool);
  field("formers", history.formers);
}

void describe(Handover& handover, auto& field) {
  field("program", handover.program);
  field("arguments", handover.arguments);
  field("previous_program", handover.previous_program);
  field("sockets", handover.sockets);
  field("passed", handover.passed);
  field("clients", handover.clients);
  field("journal_dir", handover.journal_dir);
  field("store_file", handover.store_file);
  field("store_image", handover.store_image);
  ControlMemory& memory = handover.memory;
  field("started", memory.started);
  field("counts", memory.counts);
  field("journal", memory.journal);
  field("down", memory.down);
  field("names", memory.names);
  field("rolls", memory.rolls);
  field("versions", memory.versions);
  field("histories", memory.histories);
}

template <typename T>
concept Described = requires(T& value, Packer& packer) {
  describe(value, packer);
};
template <typename T>
concept Optional = requires(T& value) {
  value.has_value();
};
template <typename T>
concept Map = requires {
  typename T::mapped_type;
};
template <typename T>
concept List = !std::is_same_v<T, std::string> && requires(T & value) {
  value.emplace_back();
};
using FormerPtr = std::shared_ptr<FormerLayout>;

/// An enumerator goes as its number, so new ones are added at the end. A time goes as its distance
/// from now, for the next program's clock starts afresh from the system's.
template <typename T>
Json pack(T& value) {
  if constexpr (Described<T>) {
    Packer packer;
    describe(value, packer);
    return std::move(packer.json);
  } else if constexpr (Optional<T>) {
    return value ? pack(*value) : Json();
  } else if constexpr (Map<T> || List<T>) {
    Json list = Json::array();
    for (auto& each : value) {
      if constexpr (Map<T>) {
        list.push_back(Json::array({each.first, pack(each.second)}));
      } else {
        list.push_back(pack(each));
      }
    }
    return list;
  } else if constexpr (std::is_same_v<T, Time>) {
    return (value - read_clock()).count();
  } else if constexpr (std::is_same_v<T, FormerPtr>) {
    Former former{value->pool(), value->ended()};
    while (former.uses.size() < former.pool.servers.size()) {
      former.uses.push_back(value->use_of(former.uses.size()));
    }
    return pack(former);
  } else {
    return value;
  }
}

template <typename T>
void unpack(const Json& json, T& value) {
  if constexpr (Described<T>) {
    Unpacker unpacker{json};
    describe(value, unpacker);
  } else if constexpr (Optional<T>) {
    if (!json.is_null()) {
      unpack(json, value.emplace());
    }
  } else if constexpr (Map<T> || List<T>) {
    for (const Json& each : json) {
      if constexpr (Map<T>) {
        unpack(each.at(1), value[each.at(0).template get<typename T::key_type>()]);
      } else {
        unpack(each, value.emplace_back());
      }
    }
  } else if constexpr (std::is_same_v<T, Time>) {
    value = read_clock() + Duration{json.get<Duration::rep>()};
  } else if constexpr (std::is_same_v<T, FormerPtr>) {
    Former former;
    unpack(json, former);
    value = std::make_shared<FormerLayout>(former.pool, former.ended);
    for (std::size_t index = 0; index < former.pool.servers.size(); ++index) {
      value->restrict(index, former.uses.at(index));
    }
  } else {
    json.get_to(value);
  }
}

}  // namespace

std::string encode(Handover handover) {
  Json json = pack(handover);
  json["version"] = handover_version;
  std::string bytes;
  Json::to_cbor(json, bytes);
  return bytes;
}

Handover decode(std::string_view bytes) {
  const Json json = Json::from_cbor(bytes);
  if (const int version = json.at("version").get<int>(); version > handover_version) {
    throw std::runtime_error("the running keyway hands over in version " + std::to_string(version) +
                             ", which this one is too old for; restart instead");
  }
  Handover handover;
  unpack(json, handover);
  return handover;
}

}  // namespace keyway::upgrade
