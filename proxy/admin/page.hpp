#pragma once

#include <string_view>

namespace keyway::admin {

struct Page {
  /// With its style and script inside.
  std::string_view html;
  std::string_view style_sha256;
  std::string_view script_sha256;
};

/// admin.cmake makes it from the files in page/.
extern const Page page;

}  // namespace keyway::admin
