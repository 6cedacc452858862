// The slider, the play button and the tables. Users' text goes in as text nodes only.
const [timelines, slider, play, seller] = ["timelines", "slider", "play", "seller"].map(
  (id) => document.getElementById(id),
);
const usual = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 });
const extremes = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 7 });
const small = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 2 });
const anyAdaptive = episode.adaptive.includes(true);
const COSTS = ["cost of FBM", "cost of FBP", ...(anyAdaptive ? ["regret"] : [])];

// Sellers' values have 32 bits, which hold seven digits.
function number(value) {
  const size = Math.abs(value);
  return size < 1e-9 ? "0" : (size < 0.01 ? small : size < 1e5 ? usual : extremes).format(value);
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// Each row has its `cells`, of which the first is a seller's name, and what a click on it does.
function table(header, rows) {
  const cell = (tag) => (text, k) => element(tag, k ? `number ${/^FB[MP]$/.test(text) ? text : ""}` : "", text);
  const body = rows.map(({ cells, chosen, onclick }) =>
    Object.assign(element("tr", chosen ? "chosen" : "", ...cells.map(cell("td"))), { onclick }));
  const head = element("thead", "", element("tr", "", ...header.map(cell("th"))));
  return element("div", "scroll", element("table", "", head, element("tbody", "", ...body)));
}

function weighed(n, fbm, fbp, regret) {
  return [number(fbm), number(fbp), ...(anyAdaptive ? [episode.adaptive[n] ? number(regret) : ""] : [])];
}

function state(router, t) {
  const heading = element("h3", "", router.name), { market } = router;
  if (t >= router.length) return element("section", "", heading, element("p", "", "The episode has ended."));
  const totals = `Demand ${number(market.demand[t])}; payoff ${number(market.payoff[t])}; ` +
    `fine ${number(market.fine[t])}; sellers' profit ${number(market.profit[t])}`;
  const rows = sellers.map((name, n) => {
    const at = (key) => router.sellers[key][n][t];
    const values = ["allocation", "base_stock", "inventory", "sigma"].map((key) => number(at(key)));
    const costs = weighed(n, at("cost_fbm"), at("cost_fbp"), at("regret"));
    const cells = [name, ...values, at("fbp") ? "FBP" : "FBM", ...costs];
    return { cells, chosen: n === +seller.value, onclick: () => pick(n) };
  });
  const header = ["seller", "orders", "base stock", "stock left", "own σ", "mode", ...COSTS];
  return element("section", "", heading, element("p", "", totals), table(header, rows));
}

function changes(router) {
  const rows = router.changes.map((change) => ({
    cells: [sellers[change.seller], number(change.period), change.fbp ? "FBP" : "FBM",
            ...weighed(change.seller, change.cost_fbm, change.cost_fbp, change.regret)],
    onclick() {
      const next = periods.findIndex((period) => period >= change.period);
      slider.value = next < 0 ? slider.max : next;
      pick(change.seller);
    },
  }));
  const shown = rows.length ? table(["seller", "from period", "to", ...COSTS], rows) : "No seller here changed.";
  return element("section", "", element("h3", "", router.name), element("div", "changes", shown));
}

// They lie over the figure, since Plotly would take ten times as long to move lines of its own.
function placeCursors() {
  const cursors = document.getElementById("cursors"), [first, last] = timelines.layout.xaxis.range;
  const part = (periods[slider.value] - first) / (last - first);
  cursors.style.inset = `${MARGIN.t + 28}px ${MARGIN.r}px ${MARGIN.b}px ${MARGIN.l}px`;
  cursors.replaceChildren(...routers.map((_, column) => {
    const [left, right] = timelines.layout["xaxis" + suffix(column)].domain, cursor = element("div", "");
    cursor.style.left = `${100 * (left + part * (right - left))}%`;
    cursor.hidden = part < 0 || part > 1;
    return cursor;
  }));
}

function show() {
  const t = +slider.value;
  document.getElementById("now").textContent = `Period ${number(periods[t])}`;
  document.getElementById("states").replaceChildren(...routers.map((router) => state(router, t)));
  placeCursors();
}

function pick(n) {
  seller.value = n;
  return Plotly.react(timelines, figure(n)).then(show);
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
slider.oninput = show;
seller.onchange = () => pick(+seller.value);
document.getElementById("changes").append(...routers.map(changes));
pick(0).then(() => {
  timelines.on("plotly_click", ({ points }) => {
    slider.value = indexOf(points[0].x);
    show();
  });
  timelines.on("plotly_relayout", placeCursors);
  document.body.dataset.ready = "true";
});
