#pragma once

#include <string>

#include "proxy/admin/watch_line.hpp"

namespace keyway::top {

/// A line of `keyway watch`, with its end. Each field of a request is one word, up to its detail.
std::string watch_text(const admin::WatchLine& line);

}  // namespace keyway::top
