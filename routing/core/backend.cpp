#include "routing/core/backend.hpp"

namespace keyway {

ServerId server_id(std::string_view address) {
  return ServerId{hash_bytes(address)};
}

}  // namespace keyway
