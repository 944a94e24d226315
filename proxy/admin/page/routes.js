
// By pool name: a function that makes what its node says.
function poolDescriptions(interval) {
  const earlier = interval.earlierBy("pools", "name");
  const states = new Map(interval.latest.pools.map((pool) => [pool.name, []]));
  for (const server of interval.latest.servers) states.get(server.pool)?.push(server.state);
  return new Map(interval.latest.pools.map((pool) => {
    const present = states.get(pool.name).filter((state) => state !== "departed");
    const up = present.filter((state) => state === "up").length;
    const tone = up === 0 ? "bad" : up < present.length ? "warn" : "good";
    const before = earlier.get(pool.name);
    const hitRate = interval.hitRate(before, pool);
    const traffic = `${count(interval.rate(before, pool, "requests"))}/s` +
      (Number.isFinite(hitRate) ? ` · ${percent(hitRate)} hits` : "");
    return [pool.name, () => [
      element("b", "", pool.name), badge(`${up} of ${present.length} up`, tone), quiet(traffic)]];
  }));
}

function showRoutes(interval) {
  const pools = poolDescriptions(interval);
  // A route that is used twice is opened once, or the tree could grow exponentially.
  const opened = new Set();

  function tree(tag, branch) {
    const route = interval.latest.routes[branch.route];
    const node = element("div", "node");
    const made = element(tag, "", node);
    if (branch.label) node.append(element("code", "", branch.label));
    if (route.type === "pool") {
      node.append(...pools.get(route.detail)());
      return made;
    }
    node.append(badge(route.type));
    if (route.name) node.append(element("b", "", route.name));
    node.append(quiet(opened.has(route) ? "as above" : route.detail));
    if (route.children.length > 0 && !opened.has(route)) {
      opened.add(route);
      made.append(element("ul", "", ...route.children.map((child) => tree("li", child))));
    }
    return made;
  }

  show(byId("routes"), ...interval.latest.listeners.map((listener) => tree("div", listener)));
}
