// Draws the plots and keeps the page current. The server makes all the content.
"use strict";

const PLOT_CONFIG = {
  displaylogo: false,
  responsive: true,
  modeBarButtons: [["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
};
const ANSWER_WITHIN_MS = 15000;
let plotlyLoaded;
let updatedAt = new Date();

function plotly() {
  plotlyLoaded ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), {src: "/static/plotly.min.js"});
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => { plotlyLoaded = undefined; reject(new Error("no plots")); };
    document.head.append(script);
  });
  return plotlyLoaded;
}

async function get(address) {
  const response = await fetch(address, {signal: AbortSignal.timeout(ANSWER_WITHIN_MS)});
  if (response.redirected) location.reload();  // The login has ended.
  if (!response.ok) throw new Error(`error ${response.status}`);
  return response;
}

async function draw(element, figure, config = PLOT_CONFIG) {
  figure.layout.uirevision = "kept";  // A reader's zoom outlasts an update.
  await (await plotly()).react(element, figure.data, figure.layout, config);
}

async function drawPlots() {
  for (const element of document.querySelectorAll("[data-figure]")) {
    if (element.drawn === element.dataset.figure) continue;
    element.drawn = element.dataset.figure;
    await draw(element, JSON.parse(element.drawn));
  }
}

// The server thins a large map for the part that is in view, so a zoom asks for it again.
async function drawMap() {
  const map = document.getElementById("map");
  if (!map || map.held) return;
  const address = new URL(map.dataset.source, location);
  if (map.box) address.searchParams.set("box", map.box);
  const asked = map.asked = Symbol();
  const figure = await (await get(address)).json();
  if (asked !== map.asked || map.held) return;
  map.hidden = !figure;
  if (!figure) return;
  const first = !map.data;
  const whole = {
    name: "Whole network",
    icon: (await plotly()).Icons.home,
    click: () => { map.box = null; map.layout.uirevision = null; drawMap().catch(showStale); },
  };
  const buttons = [["zoomIn2d", "zoomOut2d", whole]];
  await draw(map, figure, {...PLOT_CONFIG, modeBarButtons: buttons, displayModeBar: true, doubleClick: false});
  if (!first) return;
  map.addEventListener("pointerdown", () => { map.held = true; });
  addEventListener("pointerup", () => { map.held = false; });
  map.on("plotly_click", ({points: [point]}) => {
    if (point.customdata) location = `/segment?${new URLSearchParams({name: point.customdata})}`;
  });
  map.on("plotly_relayout", change => {
    if (!("xaxis.range[0]" in change)) return;
    map.box = [...map.layout.xaxis.range, ...map.layout.yaxis.range].join();
    drawMap().catch(showStale);
  });
}

function update(region, fresh) {
  if (region.served === fresh.innerHTML) return;
  const selection = getSelection();
  if (!selection.isCollapsed && selection.containsNode(region, true)) return;
  region.served = fresh.innerHTML;
  const focused = region.contains(document.activeElement) ? document.activeElement.outerHTML : null;
  const plots = new Map([...region.querySelectorAll("[data-figure]")].map(each => [each.id, each]));
  region.replaceChildren(...fresh.childNodes);
  for (const element of region.querySelectorAll("[data-figure]")) {
    const drawn = plots.get(element.id);
    if (!drawn) continue;
    drawn.dataset.figure = element.dataset.figure;
    element.replaceWith(drawn);
  }
  const controls = [...region.querySelectorAll("a, button")];
  controls.find(each => each.outerHTML === focused)?.focus({preventScroll: true});
}

function showStale(error) {
  const banner = document.getElementById("stale");
  banner.hidden = !error;
  document.body.classList.toggle("stale", Boolean(error));
  const words = `⚠ The depot does not answer. This is how things stood at ${updatedAt.toISOString().slice(11, 19)} UTC.`;
  if (error && banner.textContent !== words) banner.textContent = words;
}

async function refresh() {
  const page = new DOMParser().parseFromString(await (await get(location)).text(), "text/html");
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (fresh) update(region, fresh);
  }
  updatedAt = new Date();
  showStale(null);
}

async function keepCurrent() {
  for (const region of document.querySelectorAll("[data-live]")) region.served = region.innerHTML;
  const intervalMs = 1000 * Number(document.body.dataset.refreshS);
  const drawAll = () => Promise.all([drawPlots(), drawMap()]);
  await drawAll().catch(showStale);
  while (intervalMs) {
    await new Promise(resolve => setTimeout(resolve, intervalMs));
    if (!document.hidden) await refresh().then(drawAll).catch(showStale);
  }
}

document.addEventListener("submit", event => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});
keepCurrent();
