
const $ = id => document.getElementById(id);
const percent = share => `${+(100 * share).toFixed(1)}%`;
const times = ratio => `${+ratio.toFixed(2)}x`;
const ms = seconds => `${Math.round(1000 * seconds)} ms`;
const day = time => new Date(time).toLocaleDateString([], { day: "numeric", month: "short", timeZone: "UTC" });
const clock = time => new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hour12: false });

function size(bytes) {
  const unit = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${+(bytes / 1000 ** unit).toPrecision(3)} ${["B", "kB", "MB", "GB", "TB"][unit]}`;
}

class NoToken extends Error {}

async function ask(path, message) {
  const response = await fetch("api/" + path, {
    method: message === undefined ? "GET" : "POST", body: JSON.stringify(message), signal: AbortSignal.timeout(60000),
    headers: { Authorization: "Bearer " + encodeURI(sessionStorage.token ?? "") },
  });
  if (response.status === 401) throw new NoToken("That is not the token.");
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function table(box, heads, rows, empty) {
  const row = (name, cells) => html("tr", {}, ...cells.map(cell => html(name, {}, cell)));
  box.replaceChildren(rows.length ? html("table", {}, row("th", heads), ...rows.map(cells => row("td", cells))) : html("p", { class: "quiet" }, empty));
}

function showTiles(g) {
  const tile = (name, known, value, more) => html("div", { class: "tile" }, name, html("b", {}, known ? value : "\u2013"), html("span", { class: "quiet" }, known ? more : "nothing yet"));
  $("tiles").replaceChildren(
    tile("Clicks served", g.clicks, percent(g.clicks_served / g.clicks), `${g.clicks_served.toLocaleString()} of ${g.clicks.toLocaleString()}`),
    tile("Saved per click", g.clicks, ms(g.saved_seconds_per_click), `${Math.round(g.saved_seconds).toLocaleString()} s in all`),
    tile("Hit rate", g.requests, percent(g.hit_rate), `${percent(g.hit_rate_alone)} without catalyst`),
    tile("Traffic", g.origin_bytes_alone, times(g.traffic_ratio), `${size(g.origin_bytes)} from origins`));
}

function showCharts({ report, timeline, month }) {
  const curve = {
    points: report.curve.clicks ? report.curve.points : [], x: p => p.links, xTicks: [1, 10, 20, 30], xLabel: n => `N=${n}`,
    mark: report.links, empty: "No click has been seen yet.",
  };
  chart($("coverage"), { ...curve, yLabel: percent, series: [{ name: "foreseen", y: p => p.covered }, { name: "allowed", y: p => p.servable }, { name: "served", y: p => p.gained }] });
  chart($("cost"), { ...curve, yLabel: times, series: [{ name: `from ${report.curve.clicks.toLocaleString()} clicks`, y: p => p.traffic_ratio }] });
  chart($("saving"), { ...curve, yLabel: ms, series: [{ name: `with ${report.images} images`, y: p => p.saved_seconds_per_click }] });
  table($("images"), ["Images", "Saved per click", "Traffic"],
    (report.curve.clicks ? report.curve.with_images : []).filter(p => p.links === Math.min(Math.max(report.links, 1), 30))
      .map(p => [String(p.images), ms(p.saved_seconds_per_click), times(p.traffic_ratio)]), curve.empty);
  const guessed = (level, figure) => level.guessed ? `about ${figure}` : figure;
  table($("levels"), ["Level", "Clicks allowed", "Clicks served", "Estimated traffic"], (report.curve.clicks ? report.curve.levels : []).map(l => [
    l.serve_once + (l.serve_once === report.serve_once ? " (now)" : ""), percent(l.allowed), guessed(l, percent(l.gained)), guessed(l, times(l.traffic_ratio)),
  ]), curve.empty);

  const budget = report.max_traffic ? [{ name: "budget", y: () => report.max_traffic }] : [];
  const showPast = (hits, traffic, points, xLabel, name) => {
    const x = period => Date.parse(period.start), ends = points.length ? [x(points[0]), x(points.at(-1))] : [];
    const past = { points, x, xTicks: [...new Set(ends)], xLabel, empty: "No request has been seen yet." };
    chart(hits, { ...past, yLabel: percent, series: [
      { name: "hit rate", y: p => p.hit_rate }, { name: "without catalyst", y: p => p.hit_rate_alone }, { name: "clicks served", y: p => p.clicks_served / (p.clicks || 1) },
    ] });
    chart(traffic, { ...past, yLabel: times, series: [{ name, y: p => p.traffic_ratio }, ...budget] });
  };
  showPast($("month-hits"), $("month-traffic"), month, day, "each day");
  showPast($("hits"), $("traffic"), timeline, clock, "each minute");
}

const valueOf = input => input.type === "checkbox" ? String(input.checked) : input.value;

// A control that the admin has edited is left alone.
function showControls(controls) {
  for (const c of controls) {
    let input = $("set-" + c.name);
    if (!input) {
      input = html("input", { id: "set-" + c.name, name: c.name, type: c.switch ? "checkbox" : "text" });
      $("controls").append(html("label", { title: c.usage.replaceAll("`", "") }, c.name, input));
    } else if (valueOf(input) !== input.dataset.shown) {
      continue;
    }
    input[c.switch ? "checked" : "value"] = c.switch ? /^[t1]/i.test(c.value) : c.value;
    input.dataset.shown = valueOf(input);
  }
}

function show(details) {
  $("heading").textContent = details.heading.replace(/^catalyst /, "");
  $("verdict").textContent = details.verdict;
  $("notes").replaceChildren(...(details.notes ?? []).map(note => html("p", { class: "note" }, ...note.split("`").map((part, i) => i % 2 ? html("code", {}, part) : part))));
  $("rows").replaceChildren(...details.rows.flatMap(row => [html("dt", {}, row.label), html("dd", {}, row.text)]));
  showTiles(details.report.gain);
  showCharts(details);
  showControls(details.controls);
  showSites(details.sites);
  table($("recent"), ["URL", "At", "Size", "Used"],
    details.recent.map(p => [p.url, clock(p.at), size(p.bytes), p.used ? "yes" : p.not_stored || "not yet"]), "Nothing has been prefetched yet.");
}

async function refresh() {
  let trouble = "";
  try {
    const details = await ask("details");
    $("signin").hidden = true;
    document.querySelector("main").hidden = false;
    show(details);
  } catch (error) {
    if (error instanceof NoToken) {
      $("signin").hidden = false;
      document.querySelector("main").hidden = true;
      trouble = sessionStorage.token ? error.message : "";
    } else {
      trouble = "catalyst does not answer, so these figures are old.";
    }
  }
  $("trouble").textContent = trouble;
  $("trouble").hidden = !trouble;
}

// act runs a control, and shows what came of it.
const act = (action, result = "result") => async event => {
  event.preventDefault();
  $(result).textContent = await action().catch(error => error.message);
  refresh();
};

async function purge(target) {
  const done = await ask("purge", target);
  return `Purged ${done.what}: ${done.objects} stored.` + (done.unerased ? ` It is not yet erased from the disk (${done.unerased}): purge it again later.` : "");
}

$("settings").onsubmit = act(async () => {
  const edited = [...$("controls").querySelectorAll("input")].filter(input => valueOf(input) !== input.dataset.shown);
  if (edited.length === 0) return "Nothing was changed.";
  const done = await ask("set", Object.fromEntries(edited.map(input => [input.name, valueOf(input)])));
  for (const input of edited) input.dataset.shown = valueOf(input);
  return done.map(d => `${d.name} is now ${d.now}. ${d.lasts}`).join("\n");
});
$("site").onsubmit = act(applySite, "site-result");
$("site-close").onclick = () => { $("site").hidden = true; };
$("site-search").oninput = () => showSites();
$("purge").onsubmit = act(() => purge($("target").value));
$("purge-all").onclick = act(async () => confirm("Remove every stored response?") ? purge("*") : "");
$("signin").onsubmit = event => {
  event.preventDefault();
  sessionStorage.token = $("token").value.trim();
  refresh();
};

function takeToken() {
  if (location.hash.length > 1) {
    sessionStorage.token = location.hash.slice(1);
    history.replaceState(null, "", location.pathname);
  }
  refresh();
}
onhashchange = takeToken;
takeToken();
setInterval(() => document.hidden || !$("signin").hidden || refresh(), 3000);
