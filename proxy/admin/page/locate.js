
const commands = ["set", "get", "gets", "gat", "gats", "touch", "add", "replace", "append",
  "prepend", "cas", "delete", "incr", "decr", "mg", "ms", "md", "ma", "me"];
let questionsAsked = 0;

// For a URL. `\xNN`, as keyway shows a byte, becomes that byte.
function encodeBytes(text) {
  return encodeURIComponent(text).replace(/%5Cx([0-9a-fA-F]{2})/g, "%$1");
}

function describeWalk(walk, servers) {
  const places = walk.places.map((place) => {
    const line = element("p", "place", element("b", "", place.pool), ` → ${place.server} `);
    const server = servers.find(({ pool, name }) => pool === place.pool && name === place.server);
    if (server) line.append(badge(server.state, stateTones[server.state]));
    if (place.key !== walk.key) line.append(quiet(" as "), element("code", "", place.key));
    return line;
  });
  if (places.length === 0) places.push(element("p", "", "It goes nowhere."));
  const steps = walk.steps.map((step) => "  ".repeat(step.depth) + step.text);
  return [...places, element("pre", "", steps.join("\n"))];
}

async function locate(servers) {
  const question = ++questionsAsked;
  let answer;
  try {
    const query = ["key", "op", "listener"].map((id) => `${id}=${encodeBytes(byId(id).value)}`);
    answer = describeWalk(await getJson(`api/locate?${query.join("&")}`), servers);
  } catch (error) {
    answer = [element("p", "bad", error.message)];
  }
  if (question === questionsAsked) byId("located").replaceChildren(...answer);
}

function offerListeners(listeners) {
  show(byId("listener"), ...listeners.map((listener) => new Option(listener.label)));
  byId("listener").hidden = listeners.every((listener) => listener.route === listeners[0].route);
}

// `currentServers` gives the servers of the latest status.
function startLocateBox(currentServers) {
  byId("op").append(...commands.map((command) => new Option(command)));
  byId("locate").addEventListener("submit", (event) => {
    event.preventDefault();
    locate(currentServers());
  });
  for (const list of document.querySelectorAll(".keys")) {
    list.addEventListener("click", (event) => {
      const key = event.target.closest("button")?.title;
      if (!key) return;
      byId("key").value = key;
      byId("op").value = "get";
      byId("locate").scrollIntoView({ block: "nearest" });
      locate(currentServers());
    });
  }
}
