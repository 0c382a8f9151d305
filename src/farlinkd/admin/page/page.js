// The status page, which polls the daemon's /api/ routes. Any device on a link can choose the names
// that the page shows, so they are inserted only as text and never as HTML.
"use strict";

const ROWS_MAX = 100; // in each table
const HEALTHS = ["down", "incomplete", "silent", "quiet", "ok"]; // worst first, as the links are sorted
const HEALTH_MEANINGS = {
  down: "Its port is down",
  incomplete: "Its answers are incomplete",
  silent: "No frame has ever come. Is the VLAN on the trunk?",
  quiet: "No frame for ten minutes",
  ok: "Heard in the last ten minutes",
};
const byId = (id) => document.getElementById(id);
const formatInteger = new Intl.NumberFormat("en", {maximumFractionDigits: 0}).format;
const formatCompact = new Intl.NumberFormat("en", {notation: "compact", maximumSignificantDigits: 3}).format;

let links = [];
let linkAt = () => undefined; // returns the link under a mouse event; drawMap() sets it

// Creates an HTML or SVG element. A child that is a string becomes a text node.
function make(tag, attributes, ...children) {
  const element = ["svg", "line", "polyline", "text"].includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

async function get(path) {
  const response = await fetch(`api/${path}`, {signal: AbortSignal.timeout(10000)});
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

function formatDuration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each)
    ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// Replaces a table's contents. Each column is [title, function from a row to the cell's content,
// whether the content is a number].
function fillTable(table, columns, rows) {
  const cell = (tag, content, isNumber) => make(tag, {
    class: isNumber ? "number" : "", title: typeof content === "string" ? content : ""}, content);
  table.replaceChildren(
    make("tr", {}, ...columns.map(([title, , isNumber]) => cell("th", title, isNumber))),
    ...rows.map((row) => make("tr", {},
      ...columns.map(([, show, isNumber]) => cell("td", show(row) ?? "", isNumber)))));
}

function formatCount(shown, total) {
  return shown < total ? `${formatInteger(shown)} of ${formatInteger(total)}; search to narrow` : formatInteger(total);
}

// Draws the samples of /api/history. Each of `lines` is [field of a sample, title in the legend].
function drawChart(target, samples, lines) {
  const [width, height, left, top, bottom] = [580, 150, 40, 8, 130];
  const span = 60 * ([1, 5, 15].find((minutes) => 60 * minutes >= samples[0]?.age) ?? 15);
  const highest = Math.max(1, ...samples.flatMap((sample) => lines.map(([key]) => sample[key])));
  const power = 10 ** Math.floor(Math.log10(highest));
  const ceiling = power * [1, 2, 5, 10].find((step) => power * step >= highest);
  const x = (age) => width - (width - left) * Math.min(age / span, 1);
  const y = (value) => bottom - (bottom - top) * value / ceiling;
  const label = (text, atX, atY, anchor) =>
    make("text", {x: atX, y: atY, "text-anchor": anchor}, text);
  const colours = ["series-1", "series-2", "series-3"];
  target.replaceChildren(
    make("svg", {viewBox: `0 0 ${width} ${height}`, role: "img"},
      ...[0, ceiling / 2, ceiling].flatMap((value) => [
        make("line", {x1: left, x2: width, y1: y(value), y2: y(value)}),
        label(formatCompact(value), left - 6, y(value) + 4, "end")]),
      label(`${span / 60} min ago`, left, height - 4, "start"),
      label("now", width, height - 4, "end"),
      ...lines.map(([key], index) => make("polyline", {
        class: colours[index],
        points: samples.map((sample) => `${x(sample.age)},${y(sample[key])}`).join(" "),
      })).reverse()),
    make("div", {class: "legend"}, ...lines.map(([key, title], index) =>
      make("span", {class: colours[index]}, `${title} ${formatCompact(samples.at(-1)?.[key] ?? 0)}`))));
}

function showHealth(text, kind) {
  byId("health").textContent = text;
  byId("health").className = `badge ${kind}`;
}

async function refreshStatus() {
  const [status, {samples}] = await Promise.all([get("status"), get("history")]);
  const total = Object.values(status.links).reduce((sum, count) => sum + count, 0);
  const hits = 1 - status.misses / status.queries;
  document.title = `farlink: ${status.hostname}`;
  document.body.classList.remove("stale");
  byId("identity").textContent =
    `${status.hostname} · version ${status.version} · up ${formatDuration(status.uptime)}`;
  if (status.healthy) showHealth("healthy", "ok");
  else if (status.serving) showHealth("answers are incomplete", "incomplete");
  else showHealth(status.problems.slice(0, status.problems.length - status.incomplete.length).join("; "), "down");
  byId("incomplete").hidden = status.incomplete.length === 0;
  byId("causes").replaceChildren(...status.incomplete.map((each) =>
    make("li", {class: "incomplete"}, `${each.text} (last seen ${formatDuration(each.last_seen)} ago)`)));
  byId("tiles").replaceChildren(...[
    ["Queries a second", formatCompact(samples.at(-1)?.queries ?? 0)],
    ["Answered at once", status.queries ? `${(100 * Math.max(hits, 0)).toFixed(1)}%` : "–"],
    ["Links heard", `${formatInteger(status.links.ok)} of ${formatInteger(total)}`],
    ["Records", formatInteger(status.records)],
    ["Subscriptions", formatInteger(status.subscriptions)],
  ].map(([title, value]) => make("div", {}, make("dt", {}, title), make("dd", {}, value))));
  if (byId("network").hidden && status.network !== null) {
    byId("network").hidden = false;
    poll(refreshNetwork, 6);
  }
  if (byId("registrar").hidden && status.registrations !== null) {
    byId("registrar").hidden = false;
    poll(refreshHosts, 20);
  }
  drawChart(byId("dns-chart"), samples,
    [["queries", "received"], ["misses", "sent to a link"], ["servfail", "failed"]]);
  drawChart(byId("mdns-chart"), samples, [["mdns_in", "heard"], ["mdns_out", "sent"]]);
}

// Draws one square for each link. The map is a canvas, because thousands of links would otherwise
// need thousands of elements.
function drawMap() {
  const canvas = byId("link-map");
  const pitch = links.length > 1000 ? 8 : 16;
  const perRow = Math.max(1, Math.floor(canvas.clientWidth / pitch));
  const style = getComputedStyle(canvas);
  const colours = new Map(HEALTHS.map((health) => [health, style.getPropertyValue(`--${health}`)]));
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = Math.ceil(links.length / perRow) * pitch * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  links.forEach((link, index) => {
    context.fillStyle = colours.get(link.health);
    context.fillRect(index % perRow * pitch, Math.floor(index / perRow) * pitch, pitch - 2, pitch - 2);
  });
  linkAt = ({offsetX, offsetY}) =>
    links[Math.floor(offsetY / pitch) * perRow + Math.min(Math.floor(offsetX / pitch), perRow - 1)];
}

function showLinks() {
  const wanted = byId("link").value.trim().toLowerCase();
  const rank = (link) => link.name.toLowerCase() === wanted ? -1 : HEALTHS.indexOf(link.health);
  const found = links
    .filter((link) => `${link.name} ${link.vlan} ${link.zone} ${link.health}`.toLowerCase().includes(wanted))
    .sort((a, b) => rank(a) - rank(b));
  const number = (title, key) => [title, (link) => formatInteger(link[key]), true];
  byId("link-count").textContent = formatCount(Math.min(found.length, ROWS_MAX), found.length);
  fillTable(byId("links"), [
    ["Link", (link) => link.name],
    ["Health", (link) => make("span", {class: `badge ${link.health}`, title: [HEALTH_MEANINGS[link.health], ...link.incomplete].join("; ")}, link.health)],
    ["VLAN", (link) => String(link.vlan ?? "untagged"), true],
    ["Zone", (link) => link.zone],
    ["Last heard", (link) => link.last_heard === null ? "never" : `${formatDuration(link.last_heard)} ago`, true],
    number("Records", "records"), number("Hits", "hits"), number("Misses", "misses"),
    number("mDNS in", "mdns_in"), number("mDNS out", "mdns_out"), number("Held back", "held_back"),
  ], found.slice(0, ROWS_MAX));
}

async function refreshLinks() {
  ({links} = await get("links?brief"));
  for (const link of links) {
    if (link.health !== "down" && link.incomplete.length > 0) link.health = "incomplete";
  }
  drawMap();
  showLinks();
}

async function refreshServices() {
  const search = byId("search").value;
  const {services, total} = await get(`browse?${new URLSearchParams({search: search.trim(), limit: ROWS_MAX})}`);
  if (search !== byId("search").value) return;
  byId("service-count").textContent = `In the cache: ${formatCount(services.length, total)}`;
  fillTable(byId("services"), [
    ["Service", (service) => service.instance],
    ["Type", (service) => service.type],
    ["Link", (service) => service.link],
    ["Host", (service) => service.host],
    ["Port", (service) => service.port, true],
    ["Addresses", (service) => service.addresses.join(", ")],
    ["Hidden by", (service) => service.hidden_by && make("span", {class: "silent", title: service.why}, service.hidden_by)],
  ], services);
}

async function refreshNetwork() {
  const {node, online, fault, conflicts, nodes} = await get("network");
  const problems = [...online ? [] : [`etcd is out of reach; ${fault}`], ...conflicts.map((each) => each.text)];
  byId("network-summary").textContent = `this is ${node}; ${formatCount(Math.min(nodes.length, ROWS_MAX), nodes.length)}`;
  byId("conflicts").replaceChildren(...problems.map((text) => make("li", {class: "down"}, text)));
  fillTable(byId("nodes"), [
    ["Node", (each) => each.name],
    ["Addresses", (each) => each.addresses.join(", ")],
    ["Precedence", (each) => each.precedence, true],
    ["Zones", (each) => formatInteger(each.zones), true],
  ], nodes.slice(0, ROWS_MAX));
}

async function refreshHosts() {
  const search = byId("host").value;
  const {registrations, total} = await get(`registrations?${new URLSearchParams({search: search.trim(), limit: ROWS_MAX})}`);
  if (search !== byId("host").value) return;
  byId("host-count").textContent = formatCount(registrations.length, total);
  fillTable(byId("hosts"), [
    ["Host", (host) => host.name],
    ["Addresses", (host) => host.addresses.join(", ")],
    ["Services", (host) => host.services.filter((each) => each.lease).map((each) => each.name).join(", ")],
    ["From", (host) => host.source],
    ["Lease", (host) => host.lease ? formatDuration(host.lease) : "ended", true],
    ["Name held", (host) => formatDuration(host.key_lease), true],
  ], registrations);
}

function showFailure() {
  document.body.classList.add("stale");
  showHealth("farlinkd does not answer", "down");
}

// Calls `refresh` at once and then every `seconds`, skipping the later calls while the tab is
// hidden.
async function poll(refresh, seconds, always = true) {
  if (always || !document.hidden) await refresh().catch(showFailure);
  setTimeout(poll, 1000 * seconds, refresh, seconds, false);
}

// Calls `changed` when the user has stopped typing in a search box for `delay` ms. The search text
// is kept in the page's URL, so that a copied link shows the same search.
function watchSearch(id, delay, changed) {
  let timer;
  byId(id).value = new URLSearchParams(location.search).get(id) ?? "";
  byId(id).addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      const url = new URL(location);
      url.searchParams.set(id, byId(id).value);
      history.replaceState(null, "", url);
      changed();
    }, delay);
  });
}

watchSearch("link", 50, showLinks);
watchSearch("search", 200, () => refreshServices().catch(showFailure));
watchSearch("host", 200, () => refreshHosts().catch(showFailure));
addEventListener("resize", drawMap);
byId("link-map").addEventListener("mousemove", (event) => {
  const link = linkAt(event);
  event.target.title = link ? `${link.name}: ${link.health}` : "";
});
byId("link-map").addEventListener("click", (event) => {
  byId("link").value = linkAt(event)?.name ?? "";
  showLinks();
});
poll(refreshStatus, 2);
poll(refreshLinks, 6);
poll(refreshServices, 20);
