#pragma once

#include "routing/import/mcrouter_handles.hpp"

namespace keyway::importing {

/// The file's `route` or `routes`, behind their routing prefixes.
Node convert_root(McrouterHandles& handles, Object& top, const Options& options);

/// `target`, with the `set_routing_prefix` of a ModifyKeyRoute if it has one.
Node under_routing_prefix(const Value& prefix, Node target);

}  // namespace keyway::importing
