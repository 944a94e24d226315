#include "common/counters.hpp"

#include <algorithm>

namespace keyway {
namespace {

constexpr auto counts = std::to_array<CountInfo>({
    {Count::total_connections, "total_connections", "Client connections accepted"},
    {Count::rejected_connections, "rejected_connections", "Client connections refused at a limit"},
    {Count::cmd_get, "cmd_get", "Keys that clients read"},
    {Count::cmd_set, "cmd_set", "Storage commands"},
    {Count::cmd_flush, "cmd_flush", "flush_all commands"},
    {Count::cmd_touch, "cmd_touch", "Keys that clients touched"},
    {Count::cmd_meta, "cmd_meta", "Meta debug commands"},
    {Count::get_hits, "get_hits", "Reads that found the key"},
    {Count::get_misses, "get_misses", "Reads that did not find the key"},
    {Count::delete_misses, "delete_misses", "Deletes that did not find the key"},
    {Count::delete_hits, "delete_hits", "Deletes that removed an item"},
    {Count::incr_misses, "incr_misses", "Increments that did not find the key"},
    {Count::incr_hits, "incr_hits", "Increments carried out"},
    {Count::decr_misses, "decr_misses", "Decrements that did not find the key"},
    {Count::decr_hits, "decr_hits", "Decrements carried out"},
    {Count::cas_misses, "cas_misses", "Compare-and-swaps that did not find the key"},
    {Count::cas_hits, "cas_hits", "Compare-and-swaps carried out"},
    {Count::cas_badval, "cas_badval", "Compare-and-swaps whose token differed"},
    {Count::touch_hits, "touch_hits", "Touches that found the key"},
    {Count::touch_misses, "touch_misses", "Touches that did not find the key"},
    {Count::store_too_large, "store_too_large", "Values refused for their size"},
    {Count::store_no_memory, "store_no_memory", "Values refused for lack of memory"},
    {Count::auth_cmds, "auth_cmds", "Attempts to authenticate"},
    {Count::auth_errors, "auth_errors", "Attempts to authenticate that failed"},
    {Count::idle_kicks, "idle_kicks", "Clients closed for being idle"},
    {Count::bytes_read, "bytes_read", "Bytes read from clients"},
    {Count::bytes_written, "bytes_written", "Bytes of replies to clients"},
    {Count::listen_disabled_num, "listen_disabled_num",
     "Times that accepting paused for lack of file descriptors or memory"},
    {Count::client_errors, "client_errors", "Malformed commands"},
    {Count::server_errors, "server_errors", "Requests that failed through no fault of the client"},
    {Count::failed_read_misses, "failed_read_misses",
     "Reads that failed or were refused, and were answered as misses"},
    {Count::clients_dropped, "clients_dropped",
     "Stuck clients closed to keep within the buffer budget"},
    {Count::budget_waits, "budget_waits",
     "Times that a client waited for room in the buffer budget"},
    {Count::reads_repeated, "reads_repeated",
     "Large reads let go for lack of room and fetched again"},
    {Count::failovers, "failovers", "Requests passed to a later child of a failover route"},
    {Count::rehashes, "rehashes", "Requests sent to a stand-in for a server that is down"},
    {Count::repairs, "repairs", "Items copied by repair or warm-up"},
    {Count::shadow_copies, "shadow_copies", "Requests mirrored by a shadow route"},
    {Count::shadow_drops, "shadow_drops", "Requests not mirrored because the shadow was behind"},
    {Count::rate_limited, "rate_limited", "Requests over the budget of a rate_limit route"},
    {Count::hot_hits, "hot_hits", "Reads served from a hot copy"},
    {Count::hot_fetches, "hot_fetches", "Fetches of hot keys from their pool"},
    {Count::hot_shared_fetches, "hot_shared_fetches", "Reads that waited for another read's fetch"},
    {Count::server_retries, "server_retries", "Requests sent again on a new connection"},
    {Count::connections_starved, "connections_starved",
     "Connections to servers not opened for lack of file descriptors or memory"},
    {Count::merging_paused, "merging_paused",
     "Times that a server failed a merged get, and so was sent reads one by one"},
    {Count::writes_undecided, "writes_undecided",
     "Writes refused because a replica that may hold the item did not answer"},
    {Count::hedged_reads, "hedged_reads", "Slow reads that were sent to a second replica as well"},
    {Count::writes_trailing, "writes_trailing", "Writes answered before every replica had them"},
    {Count::trailing_full, "trailing_full",
     "Writes that waited for every replica because too many were trailing"},
    {Count::chunked_writes, "chunked_writes", "Values stored in pieces by a chunk route"},
    {Count::chunks_lost, "chunks_lost", "Values removed because one of their pieces was gone"},
    {Count::replicas_settled, "replicas_settled",
     "Times that replicas were brought in line after overlapping writes"},
    {Count::copies_undone, "copies_undone", "Copies removed because they had raced a write"},
    {Count::checks_skipped, "checks_skipped",
     "Replicated writes not checked for overlap because too many checks were waiting"},
    {Count::marks_failed, "marks_failed", "Marks that a server refused to store ahead of a write"},
    {Count::journal_shared, "journal_shared", "Notes of missed writes put in the shared journal"},
    {Count::journal_unshared, "journal_unshared",
     "Notes of missed writes that no keeper of the shared journal took"},
    {Count::journal_own_requests, "journal_own_requests", "Requests sent for the shared journal"},
    {Count::journal_logs_lost, "journal_logs_lost",
     "Times that a server's log in the shared journal was lost before it was replayed"},
    {Count::journal_unvetted, "journal_unvetted",
     "Times that a server was put to use although its log in the shared journal could not be read"},
    {Count::journal_replays, "journal_replays", "Deletes replayed from the journal"},
});
static_assert(std::ranges::is_sorted(counts, {}, &CountInfo::count));

}  // namespace

std::span<const CountInfo, count_kinds> describe_counts() {
  return counts;
}

}  // namespace keyway
