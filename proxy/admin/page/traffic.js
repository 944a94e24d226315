
// Who is asking, for which keys, and what is slow.

// A rate that is not nothing never reads as 0.
const perSecond = (rate) => (rate > 0 && rate < 0.5 ? "<1" : count(rate));

// It is shaded from the left, by its share of the largest in its list.
function shaded(made, value, largest) {
  made.style.setProperty("--share", `${(100 * value) / (largest || 1)}%`);
  return made;
}

function rateRow(name, rates, busiest, figures) {
  return element("tr", "",
    element("td", "name", shaded(element("div", "shaded", name), rates.requests, busiest.requests)),
    ...[perSecond(rates.requests), ...figures].map((figure) => element("td", "number", figure)));
}

function showTable(id, noteId, rows) {
  show(byId(id), ...rows);
  byId(id).parentElement.hidden = rows.length === 0;
  byId(noteId).textContent = rows.length === 0 ? "There have been no requests lately." : "";
}

function showPrefixes(prefixes) {
  showTable("prefixes", "prefix-note", prefixes.map(({ prefix, per_second: rates }) => rateRow(
    prefix ? element("code", "", prefix) : quiet("no prefix"), rates, prefixes[0].per_second,
    [percent(rates.hits / (rates.hits + rates.misses)), bytes(rates.bytes),
      perSecond(rates.errors)])));
}

function showClients(clients) {
  showTable("clients", "client-note", clients.map(({ per_second: rates, ...client }) => {
    const row = rateRow(client.address, rates, clients[0].per_second, [bytes(rates.bytes)]);
    row.className = client.within_host ? "within" : "";
    return row;
  }));
}

function showSlowRequests({ slow_requests: requests, latency }) {
  show(byId("slow-count"), latency.slow_ms === 0 ? "not kept, as slow_ms is 0"
    : `${latency.slow_requests ? count(latency.slow_requests) : "none"} over ` +
      `${count(latency.slow_ms)} ms since the start`);
  show(byId("slow"), ...requests.map((request) => element("li", "",
    element("b", "", milliseconds(request.latency_ms)),
    element("div", "",
      element("code", "", `${request.command} ${request.key}`), " ",
      element("span", request.outcome.startsWith("error") ? "failed" : "", request.outcome),
      quiet(` · ${request.client} · ${duration(request.age_s)} ago`),
      element("div", "quiet", request.detail)))));
}

// A masked key cannot be located.
function showKeyList(id, entries, label, masked) {
  show(byId(id), ...entries.map(([key, value]) => {
    const button = element("button", "shaded", element("code", "", key), label(value));
    button.title = masked && /#[0-9a-f]{16}$/.test(key) ? "" : key;
    return element("li", "", shaded(button, value, entries[0][1]));
  }));
}

function showKeys({ hot_keys: hot, largest_values: largest, keys_masked: masked }) {
  const rates = hot.map((each) => [each.key, each.reads_per_second + each.writes_per_second]);
  showKeyList("hot-keys", rates, (rate) => `${count(rate)}/s`, masked);
  showKeyList("largest", largest.map(({ key, size }) => [key, size]), bytes, masked);
  byId("hot-note").textContent = hot.length === 0 ? "No key is hot."
    : masked ? "Whole keys are shown only on loopback, and only to one who could list them." : "";
  byId("largest-note").textContent = largest.length === 0 ? "No value has passed lately." : "";
}
