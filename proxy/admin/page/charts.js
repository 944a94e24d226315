
const chartSeconds = 60;
const samples = [];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

// Stretches of samples with a value. An unknown value leaves a gap in the curve.
function stretches(field) {
  const all = [[]];
  for (const sample of samples) {
    if (Number.isFinite(sample[field])) all.at(-1).push(sample);
    else all.push([]);
  }
  return all.filter((stretch) => stretch.length > 1);
}

// The first of `fields` is the highest curve. Alone, it has the area below it filled.
function drawChart(chart, fields, label, least = 1) {
  const [width, top, bottom] = [chart.clientWidth - 44, 8, chart.clientHeight - 2];
  const most = roundUp(Math.max(least, ...samples.map((sample) => sample[fields[0]] || 0)));
  const x = (sample) => width * (1 - (samples.at(-1).time - sample.time) / chartSeconds);
  const y = (value) => bottom - ((bottom - top) * value) / most;
  chart.replaceChildren(
    shape("path", { class: "rule", d: `M0 ${top}H${width}M0 ${bottom}H${width}` }),
    shape("text", { x: chart.clientWidth, y: top + 4 }, label(most)),
    shape("text", { x: chart.clientWidth, y: bottom + 2 }, "0"));
  for (const field of fields) {
    for (const stretch of stretches(field)) {
      const curve = `M${stretch.map((sample) => `${x(sample)} ${y(sample[field])}`).join("L")}`;
      if (fields.length === 1) {
        chart.append(shape("path", { class: "area", d: `${curve}V${bottom}H${x(stretch[0])}Z` }));
      }
      chart.append(shape("path", { class: `curve ${field}`, d: curve }));
    }
  }
}

// In milliseconds, of the requests between two histograms. NaN if there were none.
function percentile(before, { bounds_us: bounds, counts }, share) {
  const added = counts.map((value, bucket) => value - (before?.counts[bucket] ?? value));
  let rank = share * added.reduce((sum, value) => sum + value);
  for (const [bucket, value] of added.entries()) {
    const lower = bounds[bucket - 1] ?? 0;
    const width = bounds[bucket] - lower;
    if (value > 0 && rank <= value) return (lower + (width * rank) / value) / 1000;
    rank -= value;
  }
  return NaN;
}

function showTraffic(interval) {
  const [before, after] = [interval.earlier?.traffic, interval.latest.traffic];
  const rate = (field) => interval.rate(before, after, field);
  const took = (share) => percentile(interval.earlier?.latency, interval.latest.latency, share);
  const sample = {
    time: Date.now() / 1000,
    keys: rate("reads") + rate("writes"),
    hitRate: interval.hitRate(before, after),
    errors: rate("errors"),
    p50: took(0.5),
    p90: took(0.9),
    p99: took(0.99),
  };
  samples.push(sample);
  while (sample.time - samples[0].time > chartSeconds) samples.shift();

  const hotShare = rate("hot_hits") / rate("reads");
  show(byId("throughput"), count(sample.keys));
  show(byId("throughput-note"), `keys/s, of which ${count(rate("writes"))} are writes`);
  show(byId("hit-rate"), percent(sample.hitRate));
  show(byId("hit-rate-note"), hotShare > 0 ? `${percent(hotShare)} from hot copies` : "of reads");
  show(byId("latency"), milliseconds(sample.p99));
  show(byId("latency-note"), element("span", "legend p99", "p99"), ...["p90", "p50"].map(
    (field) => element("span", `legend ${field}`, `${field} ${milliseconds(sample[field])}`)));
  show(byId("errors"), count(sample.errors));
  show(byId("errors-note"), `a second, ${count(after.errors)} since the start`);
  drawCharts();
}

function drawCharts() {
  drawChart(byId("throughput-chart"), ["keys"], shortFormat.format);
  drawChart(byId("hit-rate-chart"), ["hitRate"], () => "100%");
  drawChart(byId("latency-chart"), ["p99", "p90", "p50"],
    (most) => `${shortFormat.format(most)} ms`, 0.1);
  drawChart(byId("errors-chart"), ["errors"], shortFormat.format);
}
