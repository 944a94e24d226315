"use strict";

// The scripts are joined in the order that admin.cmake gives. Data reaches the page only as text
// nodes, and the page's policy makes the browser refuse any string as markup.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const badge = (text, tone = "") => element("span", `badge ${tone}`, text);
const quiet = (text) => element("span", "quiet", text);

// Makes `target` look like `model` and keeps the nodes that it can, so that an update does not take
// away the reader's selection, focus or click.
function patch(target, model) {
  if (target.isEqualNode(model)) return;
  if (target.nodeName !== model.nodeName || !(model instanceof Element)) {
    target.replaceWith(model);
    return;
  }
  target.className = model.className;
  target.title = model.title;
  target.style.cssText = model.style.cssText;
  show(target, ...model.childNodes);
}

function show(parent, ...children) {
  const old = [...parent.childNodes];
  children.forEach((child, index) => {
    const node = typeof child === "string" ? new Text(child) : child;
    if (index < old.length) patch(old[index], node);
    else parent.append(node);
  });
  old.slice(children.length).forEach((node) => node.remove());
}

const wholeFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const shortFormat = new Intl.NumberFormat("en", { notation: "compact" });
const count = (value) => (Number.isFinite(value) ? wholeFormat.format(value) : "–");
const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "–");
const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

function bytes(value) {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(value, 1)) / 10));
  return `${+(value / 1024 ** power).toFixed(1)} ${["B", "KiB", "MiB", "GiB"][power]}`;
}

function milliseconds(value) {
  return Number.isFinite(value) ? `${value.toFixed(value < 10 ? 2 : 0)} ms` : "–";
}

function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// Two answers of api/status. Without an earlier one, every rate is NaN.
class Interval {
  constructor(earlier, latest) {
    this.earlier = earlier;
    this.latest = latest;
  }

  rate(before, after, field) {
    if (!before) return NaN;
    const seconds = this.latest.uptime_s - this.earlier.uptime_s;
    return Math.max(0, after[field] - before[field]) / seconds;
  }

  hitRate(before, after) {
    const hits = this.rate(before, after, "hits");
    return hits / (hits + this.rate(before, after, "misses"));
  }

  // The earlier entries of a list, by one of their fields.
  earlierBy(list, field) {
    return new Map(this.earlier?.[list].map((entry) => [entry[field], entry]));
  }
}

async function getJson(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(3000) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}
