
const pollMilliseconds = 1000;
let current = null;
let answeredAt = null;

function showHealth(text, tone) {
  byId("health").className = `badge ${tone}`;
  show(byId("health"), text);
  document.title = tone === "good" ? "keyway" : `${text} · keyway`;
}

function showProcess({ ready, servers, reloads, memory, ...status }) {
  const out = servers.filter((server) => stateTones[server.state] === "bad").length;
  if (!ready) showHealth("not ready", "warn");
  else if (out > 0) showHealth(`${plural(out, "server")} down`, "bad");
  else if (reloads.errors.length > 0) showHealth("reload refused", "warn");
  else showHealth("healthy", "good");
  show(byId("process"), [status.version, `up ${duration(status.uptime_s)}`,
    plural(status.workers, "worker"), plural(status.connections, "client")].join(" · "));
  show(byId("memory"), `Local store: ${plural(memory.store_items, "item")}, ` +
    `${bytes(memory.store_bytes)} of ${bytes(memory.store_limit_bytes)} · ` +
    `In transit: ${bytes(memory.buffer_bytes)} · Journal: ${bytes(memory.journal_bytes)}`);
}

function showReload({ reloads, start_time: started, uptime_s: uptime }) {
  const refused = reloads.errors.length > 0;
  const age = duration(Math.max(0, started + uptime - reloads.last_time));
  if (reloads.last_time === 0) show(byId("reload"), quiet("None since the start."));
  else if (refused) show(byId("reload"), badge("refused", "bad"), ` ${age} ago`);
  else show(byId("reload"), badge("applied", "good"), ` ${age} ago`);
  byId("reload-errors").hidden = !refused;
  show(byId("reload-errors"), reloads.errors.join("\n"));
}

function showReachable(reachable) {
  document.body.classList.toggle("stale", !reachable);
  byId("unreachable").hidden = reachable;
  if (reachable) return;
  showHealth("unreachable", "bad");
  show(byId("unreachable"), "keyway is unreachable. Still trying." +
    (answeredAt ? ` What is shown is from ${answeredAt.toLocaleTimeString()}.` : ""));
}

function showStatus(status) {
  // No rate is taken across a gap or a restart.
  const continues = byId("unreachable").hidden && current?.latest.start_time === status.start_time;
  current = new Interval(continues ? current.latest : null, status);
  answeredAt = new Date();
  showProcess(status);
  showTraffic(current);
  showServers(current);
  showSharing(status.sharing);
  showRoutes(current);
  showPrefixes(status.prefixes);
  showClients(status.clients);
  showSlowRequests(status);
  showKeys(status);
  offerListeners(status.listeners);
  showReload(status);
}

async function poll() {
  const status = await getJson("api/status").catch(() => null);
  setTimeout(poll, pollMilliseconds);
  if (status) showStatus(status);
  showReachable(status !== null);
}

byId("filter").addEventListener("input", () => current && showServers(current));
addEventListener("resize", drawCharts);
startLocateBox(() => current?.latest.servers ?? []);
poll();
