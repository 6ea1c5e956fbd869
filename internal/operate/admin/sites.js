
// The table of sites, and the form that changes the settings of one.

const siteKeys = ["links", "images", "host-rate", "host-conns", "serve-once"];
const siteColumns = [
  ["Site", "site", s => s], ["Clicks", "clicks", n => n.toLocaleString()], ["Served", "clicks_served", n => n.toLocaleString()],
  ["Time saved", "saved_seconds", s => `${s.toFixed(1)} s`], ["Extra bytes", "extra_bytes", n => (n < 0 ? "-" : "") + size(Math.abs(n))],
  ["Limit", "limit", why => why || "\u2013"],
];
const siteView = { report: { sites: [], settings: {} }, by: "clicks", down: true, open: "" };

// breakable lets a long name wrap after a dot or a slash, and nowhere else.
const breakable = name => name.split(/(?<=[./])/).flatMap(part => [part, html("wbr", {})]);

function siteButton(id, action, ...label) {
  const button = html("button", { type: "button", class: "plain", id }, ...label);
  button.onclick = action;
  return button;
}

function sortSites(by) {
  siteView.down = by === siteView.by ? !siteView.down : by !== "site" && by !== "limit";
  siteView.by = by;
  showSites();
}

function showSites(report = siteView.report) {
  siteView.report = report;
  const { by, down } = siteView, wanted = $("site-search").value.trim().toLowerCase(), focused = document.activeElement.id;
  const sites = report.sites.filter(s => s.site.includes(wanted) || s.limit.includes(wanted))
    .sort((a, b) => (down ? -1 : 1) * (a[by] < b[by] ? -1 : a[by] > b[by] ? 1 : 0));
  const heads = siteColumns.map(([name, key]) =>
    siteButton("sort-" + key, () => sortSites(key), name, key === by ? (down ? "\u00a0\u25be" : "\u00a0\u25b4") : ""));
  const cells = s => [
    siteButton("open-" + s.site, () => openSite(s.site), ...breakable(s.site), s.command ? html("b", { class: "c", title: "A setting would help" }, "\u00a0\u25cf") : ""),
    ...siteColumns.slice(1).map(([, key, format]) => format(s[key])),
  ];
  table($("sites"), heads, sites.map(cells), wanted ? "No site matches." : "No page view has been seen yet.");
  $("site-estimates").hidden = !report.dry_run;
  if (focused.startsWith("sort-") || focused.startsWith("open-")) $(focused)?.focus({ preventScroll: true }); // The table is new.
  const open = report.sites.find(s => s.site === siteView.open);
  if (open) $("site-advice").replaceChildren(open.advice, ...open.command ? [" ", html("code", {}, open.command)] : []);
}

function openSite(name) {
  const own = Object.hasOwn(siteView.report.settings, name) ? siteView.report.settings[name] : {};
  siteView.open = name;
  $("site-name").replaceChildren(...breakable(name));
  $("site-controls").replaceChildren(...siteKeys.map(key => {
    const input = html("input", { id: "site-" + key, name: key, placeholder: "as for others" });
    input.value = input.dataset.shown = own[key] ?? "";
    return html("label", {}, key, input);
  }));
  $("site-result").textContent = "";
  $("site").hidden = false;
  showSites();
  $("site").scrollIntoView({ block: "nearest" });
}

async function applySite() {
  const edited = [...$("site-controls").querySelectorAll("input")].filter(input => input.value !== input.dataset.shown);
  if (edited.length === 0) return "Nothing was changed.";
  const done = await ask("set", Object.fromEntries(edited.map(input => [`${input.name}@${siteView.open}`, input.value])));
  for (const input of edited) input.dataset.shown = input.value;
  return done.map(d => `${d.name.split("@")[0]} is now ${d.now || "the general setting"}. ${d.lasts.replaceAll("`", "")}`).join("\n");
}
