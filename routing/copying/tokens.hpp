#pragma once

#include "routing/copying/followers.hpp"
#include "routing/copying/replica_lags.hpp"

namespace keyway {

/// Makes a write that carries a follower's CAS token acceptable to the authority: if the follower's
/// item is unchanged, and the authority's is equal to it, the write gets the authority's token.
/// Otherwise it is left to fail there, and a follower that differs is brought in line, so that the
/// client's next attempt can succeed. `likeliest` is the replica to ask first.
///
/// The caller holds the key's lock.
Async<void> exchange_token(Call& write, Replicas replicas, std::size_t likeliest,
                           const ReplicaLags& lags, const Followers& followers);

}  // namespace keyway
