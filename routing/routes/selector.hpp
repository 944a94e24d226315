#pragma once

#include "routing/core/route.hpp"

namespace keyway {

/// A route that does nothing but hand each request, unchanged, to one of its children.
class Selector : public Route {
 public:
  virtual Route& select(const Request& request) const = 0;

 protected:
  using Route::Route;
};

}  // namespace keyway
