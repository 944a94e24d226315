#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "routing/config/address.hpp"

namespace keyway::top {

/// The body of a successful GET, within a few seconds. Throws std::runtime_error, naming the cause.
std::string fetch(const config::Address& address, const std::string& path);

/// A GET whose body may go on for ever. It calls `on_accepted`, then `on_bytes` as they come, and
/// returns at their end. Throws std::runtime_error, naming the cause, and lets theirs through.
void follow(const config::Address& address, const std::string& path,
            const std::function<void()>& on_accepted,
            const std::function<void(std::string_view)>& on_bytes);

}  // namespace keyway::top
