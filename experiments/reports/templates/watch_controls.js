// The slider, the play button and the tables.
const [slider, play, seller] = ["slider", "play", "seller"].map((id) => document.getElementById(id));
const anyAdaptive = episode.adaptive.includes(true);
const COSTS = ["cost of FBM", "cost of FBP", ...(anyAdaptive ? ["regret"] : [])];
const STATE = ["orders", "base stock", "stock left", "own σ", "mode", ...COSTS];
const TOTALS = { demand: "Demand", payoff: "Payoff", fine: "Fine", profit: "Sellers' profit" };

function table(header, rows) {
  const names = element("tr", "", element("th", "", "seller"), ...header.map((name) => element("th", "number", name)));
  return element("div", "scroll", element("table", "", element("thead", "", names), element("tbody", "", ...rows)));
}

// A row for seller n, with that many empty cells after its name.
function row(n, count, onclick) {
  const cells = Array.from({ length: count }, () => element("td", "number"));
  return Object.assign(element("tr", "", element("td", "", sellers[n]), ...cells), { onclick });
}

function fill(row, texts) {
  [...row.cells].slice(1).forEach((cell, k) => {
    cell.textContent = texts[k] ?? "";
    cell.className = /^FB[MP]$/.test(texts[k]) ? `number ${texts[k]}` : "number";
  });
  return row;
}

function weighed(n, fbm, fbp, regret) {
  return [number(fbm), number(fbp), episode.adaptive[n] ? number(regret) : ""];
}

// A router's table is made once and then only filled, so that it keeps its scroll, and a click that has begun.
const states = routers.map((router) => {
  const rows = sellers.map((_, n) => row(n, STATE.length, () => pick(n)));
  const totals = element("p", "totals");
  document.getElementById("states").append(element("section", "", element("h3", "", router.name), totals, table(STATE, rows)));
  return { router, rows, totals };
});

function showState({ router, rows, totals }, t) {
  const ended = t >= router.length;
  const total = ([key, name]) => element("span", "", `${name} ${number(router.market[key][t])}`);
  totals.replaceChildren(...(ended ? ["The episode has ended."] : Object.entries(TOTALS).map(total)));
  rows.forEach((row, n) => {
    const at = (key) => router.sellers[key][n][t];
    const values = ["allocation", "base_stock", "inventory", "sigma"].map((key) => number(at(key)));
    fill(row, ended ? [] : [...values, mode(at("fbp")), ...weighed(n, at("cost_fbm"), at("cost_fbp"), at("regret"))]);
    row.classList.toggle("chosen", n === +seller.value);
  });
}

function changes(router) {
  const header = ["from period", "to", ...COSTS];
  const rows = router.changes.map(({ seller: n, period, fbp, cost_fbm, cost_fbp, regret }) =>
    fill(row(n, header.length, () => (goTo(period), pick(n))),
         [number(period), mode(fbp), ...weighed(n, cost_fbm, cost_fbp, regret)]));
  const shown = rows.length ? table(header, rows) : element("p", "", "No seller here changed.");
  return element("section", "", element("h3", "", router.name), shown);
}

// The cursors are the page's own lines, since Plotly would take ten times as long to move its own.
function show() {
  const t = +slider.value;
  const part = along("xaxis", periods[t]);
  document.getElementById("now").textContent = `Period ${number(periods[t])}`;
  for (const state of states) showState(state, t);
  panels.style.setProperty("--now", `${100 * part}%`);
  panels.style.setProperty("--cursor", part < 0 || part > 1 ? "none" : "block");
}

function goTo(period) {
  slider.value = indexOf(period);
  show();
}

function overlay() {
  placeMarks(+seller.value, goTo);
  show();
}

function pick(n = +seller.value) {
  seller.value = n;
  return draw(n).then(overlay);
}

let timer = null;
function playing(wanted) {
  clearTimeout(timer);
  play.textContent = wanted ? "Pause" : "Play";
  timer = !wanted ? null : setTimeout(() => {
    slider.stepUp();
    show();
    playing(slider.value !== slider.max);
  }, 60);
}

play.onclick = () => {
  if (timer === null && slider.value === slider.max) slider.value = 0;
  playing(timer === null);
};
// In a notebook's frame the link would lead to the notebook's own address.
document.querySelector("a[href='#terms']").onclick = (event) => {
  event.preventDefault();
  document.getElementById("terms").scrollIntoView();
};
slider.oninput = show;
seller.onchange = matchMedia("(prefers-color-scheme: dark)").onchange = () => pick();
document.getElementById("changes").append(...routers.map(changes));
pick().then(() => {
  timelines.on("plotly_click", ({ points }) => goTo(points[0].x));
  timelines.on("plotly_relayout", overlay);
  new ResizeObserver(() => Math.abs(panels.clientWidth - timelines.layout.width) > 1 && pick()).observe(panels);
  document.body.dataset.ready = "true";
});
