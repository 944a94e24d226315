#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "common/protocol/binary_format.hpp"
#include "common/protocol/request.hpp"

namespace keyway::client {

/// The opcodes that share a layout and a meaning. From `flush` on they have no item.
enum class Family : std::uint8_t {
  unknown,
  get,
  touch,  ///< And get-and-touch.
  store,
  extend,  ///< Append and prepend.
  remove,
  arithmetic,
  flush,
  stat,
  noop,
  version,
  quit,
  sasl_list,
  sasl_exchange,
};

struct OpcodeTraits {
  Family family = Family::unknown;
  Command command = Command::get;
  StoreMode mode = StoreMode::set;
  Wanted want;
  bool quiet = false;
  bool returns_key = false;
};

inline constexpr auto opcode_traits = [] {
  using binary::Opcode;
  std::array<OpcodeTraits, 256> table{};
  const auto one = [&](Opcode opcode, OpcodeTraits traits) {
    table[static_cast<std::uint8_t>(opcode)] = traits;
  };
  const auto pair = [&](Opcode loud, Opcode quiet, OpcodeTraits traits) {
    one(loud, traits);
    traits.quiet = true;
    one(quiet, traits);
  };
  constexpr Wanted item{.value = true, .flags = true, .cas = true};
  constexpr Wanted cas{.cas = true};
  constexpr StoreMode set = StoreMode::set;
  pair(Opcode::get, Opcode::get_quiet, {Family::get, Command::get, set, item});
  pair(Opcode::get_key, Opcode::get_key_quiet, {Family::get, Command::get, set, item, false, true});
  pair(Opcode::gat, Opcode::gat_quiet, {Family::touch, Command::gat, set, item});
  pair(Opcode::gat_key, Opcode::gat_key_quiet,
       {Family::touch, Command::gat, set, item, false, true});
  one(Opcode::touch, {Family::touch, Command::touch, set, {.flags = true, .cas = true}});
  pair(Opcode::set, Opcode::set_quiet, {Family::store, Command::set, set, cas});
  pair(Opcode::add, Opcode::add_quiet, {Family::store, Command::add, StoreMode::add, cas});
  pair(Opcode::replace, Opcode::replace_quiet,
       {Family::store, Command::replace, StoreMode::replace, cas});
  pair(Opcode::append, Opcode::append_quiet,
       {Family::extend, Command::append, StoreMode::append, cas});
  pair(Opcode::prepend, Opcode::prepend_quiet,
       {Family::extend, Command::prepend, StoreMode::prepend, cas});
  pair(Opcode::remove, Opcode::remove_quiet, {Family::remove, Command::remove});
  pair(Opcode::increment, Opcode::increment_quiet, {Family::arithmetic, Command::incr, set, cas});
  pair(Opcode::decrement, Opcode::decrement_quiet, {Family::arithmetic, Command::decr, set, cas});
  pair(Opcode::flush, Opcode::flush_quiet, {Family::flush, Command::flush_all});
  pair(Opcode::quit, Opcode::quit_quiet, {Family::quit});
  one(Opcode::stat, {Family::stat, Command::stats});
  one(Opcode::noop, {Family::noop});
  one(Opcode::version, {Family::version, Command::version});
  one(Opcode::sasl_list_mechanisms, {Family::sasl_list});
  one(Opcode::sasl_authenticate, {Family::sasl_exchange});
  one(Opcode::sasl_step, {Family::sasl_exchange});
  return table;
}();

constexpr const OpcodeTraits& traits_of(binary::Opcode opcode) {
  return opcode_traits[static_cast<std::uint8_t>(opcode)];
}

/// The body that memcached sends with an error status.
constexpr std::string_view message_of(binary::Code code) {
  switch (code) {
    case binary::Code::not_found:
      return "Not found";
    case binary::Code::exists:
      return "Data exists for key.";
    case binary::Code::too_large:
      return "Too large.";
    case binary::Code::invalid_arguments:
      return "Invalid arguments";
    case binary::Code::not_stored:
      return "Not stored.";
    case binary::Code::non_numeric:
      return "Non-numeric server-side value for incr or decr";
    case binary::Code::authentication_error:
      return "Auth failure.";
    case binary::Code::unknown_command:
      return "Unknown command";
    case binary::Code::out_of_memory:
      return "Out of memory";
    default:
      return {};
  }
}

}  // namespace keyway::client
