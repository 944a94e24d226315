
// Servers that are not up come first, so the cut takes the healthy ones.
const mostServerRows = 200;
const stateTones = { up: "good", down: "bad", held: "bad", behind: "warn",
  drained: "warn", departed: "warn" };

function latency({ state, latency_us: microseconds }) {
  return state !== "up" || microseconds === 0 ? "–" : milliseconds(microseconds / 1000);
}

function serverRow(interval, before, server) {
  const tone = stateTones[server.state];
  const identity = element("td", "", server.name);
  if (server.address !== server.name) identity.append(element("small", "", server.address));
  if (server.cause) identity.append(element("div", "cause", server.cause));
  const figures = [
    latency(server),
    count(interval.rate(before, server, "requests")),
    count(interval.rate(before, server, "errors")),
    count(server.journal_keys),
  ];
  return element("tr", tone,
    element("td", "", badge(server.state, tone)), element("td", "", server.pool), identity,
    ...figures.map((figure) => element("td", "number", figure)));
}

function showSharing({ keepers, keepers_reached: reached, open_logs: logs }) {
  byId("sharing").hidden = keepers === 0;
  const tone = reached === keepers ? "good" : reached < 2 ? "bad" : "warn";
  show(byId("sharing"), "Shared journal: ", badge(`${reached} of ${keepers} keepers`, tone), " · ",
    logs === 0 ? "nothing to replay" : `missed writes of ${plural(logs, "server")} to replay`);
}

function showServers(interval) {
  const { servers, pools } = interval.latest;
  const words = byId("filter").value.toLowerCase().split(" ");
  const matching = servers.filter(({ state, pool, name, address }) => {
    const text = `${state} ${pool} ${name} ${address}`.toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const earlier = interval.earlierBy("servers", "address");
  show(byId("servers"), ...matching.slice(0, mostServerRows)
    .map((server) => serverRow(interval, earlier.get(server.address), server)));

  const up = servers.filter((server) => server.state === "up").length;
  show(byId("server-count"),
    servers.length > 0 ? `${count(up)} of ${count(servers.length)} up` : "");
  byId("server-note").textContent =
    pools.length === 0 ? "There are no pools: keyway serves from its own store."
    : servers.length === 0 ? "No server has been discovered."
    : matching.length === 0 ? "No server matches the filter."
    : matching.length > mostServerRows
      ? `And ${count(matching.length - mostServerRows)} more, which the filter finds.` : "";
}
