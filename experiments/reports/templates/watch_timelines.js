// The episode's numbers, and Plotly's figure of them: a panel for each quantity, and in it a slot for each router.
// The browser lays out the titles and the empty slots, at any width, and Plotly draws its axes behind the slots.
const episode = JSON.parse(document.getElementById("episode").textContent);
const { periods, sellers, routers } = episode;

function unpacked(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < letters.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Type(bytes.buffer);
}

for (const router of routers) {
  for (const key in router.market) router.market[key] = unpacked(router.market[key], Float64Array);
  const length = (router.length = router.market.payoff.length);
  router.periods = periods.slice(0, length);
  for (const key in router.sellers) {
    const all = unpacked(router.sellers[key], Float32Array);
    router.sellers[key] = sellers.map((_, n) => all.subarray(n * length, (n + 1) * length));
  }
}

const usual = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 });
const extremes = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 7 });
const small = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 2 });

// Sellers' values have 32 bits, which hold seven digits.
function number(value) {
  const size = Math.abs(value);
  return size < 1e-9 ? "0" : (size < 0.01 ? small : size < 1e5 ? usual : extremes).format(value);
}

// Users' text goes into the page as text nodes only.
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// A long name keeps its end, where like names differ.
function shortened(name) {
  const letters = Array.from(name);
  return letters.length > 12 ? [...letters.slice(0, 5), "…", ...letters.slice(-6)].join("") : name;
}

// Plotly reads tags and entities in its labels.
const literal = (text) => text.replace(/[&<>$%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const faint = () => `${colour("muted")}66`;
const tinted = (className, text = className) => element("span", className, text);
const mode = (fbp) => (fbp ? "FBP" : "FBM");
const extreme = (pick) => routers.flatMap((r) => r.sellers.allocation).reduce((a, row) => pick(a, ...row), 0);
const [fewest, most] = [extreme(Math.min), extreme(Math.max) || 1];

// Of the first period on the page that is not before this one.
function indexOf(period) {
  const index = periods.findIndex((each) => each >= period);
  return index < 0 ? periods.length - 1 : index;
}

function line(router, y, name, color, style = {}) {
  return { x: router.periods, y, name, mode: "lines", line: { color, width: 1.4, ...style } };
}

function cells(router, z, name, colorscale, zmin, zmax) {
  const hovertemplate = `period %{x}: ${name} %{z:.4~g}<extra></extra>`;
  return { type: "heatmap", x: router.periods, z, colorscale, zmin, zmax, showscale: false, hovertemplate };
}

const PANELS = [
  {
    title: () => [`Orders by seller, strongest at ${+most.toPrecision(3)}`, fewest < 0 ? ", red under 0" : ""],
    bySeller: true,
    traces(router) {
      const zero = -fewest / (most - fewest);
      const scale = [[zero, colour("paper")], [zero + (1 - zero) / 5, "#8792a2"], [1, colour("ink")]];
      if (fewest < 0) scale.unshift([0, colour("red")]);
      return [cells(router, router.sellers.allocation, "orders", scale, fewest, most)];
    },
  },
  {
    title: (who) => [
      `${who}: % of the last ${episode.memory} periods with orders. `,
      tinted("fine", "Under the dashes, stock does not pay"),
    ],
    traces: (router, n) => [
      line(router, router.sellers.with_orders[n], "% with orders", colour("ink")),
      { ...line(router, [episode.least[n], episode.least[n]], "least worth stocking in FBP", colour("red"),
                { dash: "dash" }), x: episode.stretch },
    ],
  },
  {
    title: (who) => [`${who}: `, tinted("muted", "orders"), " and ", tinted("pass", "base stock")],
    traces: (router, n) => [
      line(router, router.sellers.allocation[n], "orders", faint(), { shape: "hvh", width: 0.8 }),
      line(router, router.sellers.base_stock[n], "base stock", colour("green"), { shape: "hvh" }),
    ],
  },
  {
    title: () => ["Units in stock, of all sellers in ", tinted("FBP"), " and in ", tinted("FBM")],
    traces: (router) => [
      line(router, router.market.stock_fbm, "in FBM", colour("amber")),
      line(router, router.market.stock_fbp, "in FBP", colour("blue")),
    ],
  },
  {
    title: () => ["Payoff before fines, and its running mean. ", tinted("pass", "◆\xa0audit "), tinted("fine", "✖\xa0fine")],
    traces: (router) => [
      line(router, router.market.payoff, "payoff", faint(), { width: 0.6 }),
      line(router, router.market.mean_payoff, "running mean", colour("ink")),
    ],
    marks: (router) => router.audits.map(({ period, violation, fine }) => ({
      period,
      y: router.market.mean_payoff[Math.min(indexOf(period), router.length - 1)],
      sign: violation ? "✖" : "◆",
      tint: violation ? "fine" : "pass",
      text: `Period ${number(period)}: ${violation ? `fined ${number(fine)}` : "no violation found"}`,
    })),
  },
  {
    title: (who) => [`Sellers' own σ. ${who} and `, tinted("muted", "the range of those shown")],
    traces(router, n) {
      const edge = (pick) => router.periods.map((_, t) => pick(...router.sellers.sigma.map((row) => row[t])));
      return [
        line(router, edge(Math.min), "least σ", faint(), { width: 0 }),
        { ...line(router, edge(Math.max), "largest σ", faint(), { width: 0 }), fill: "tonexty", fillcolor: faint() },
        line(router, router.sellers.sigma[n], "σ", colour("ink")),
      ];
    },
  },
  {
    title: () => ["Mode by seller: ", tinted("FBP"), " or ", tinted("FBM")],
    bySeller: true,
    traces: (router) => [cells(router, router.sellers.fbp, "in FBP", [[0, "#d9a553"], [1, "#6f9bcf"]], 0, 1)],
  },
  {
    title: (who) => [`${who}: the costs of `, tinted("FBP"), " and ", tinted("FBM"), " that it compared. ●\xa0change of mode"],
    fromZero: false,
    traces: (router, n) => [
      line(router, router.sellers.cost_fbm[n], "cost of FBM", colour("amber"), { shape: "hv" }),
      line(router, router.sellers.cost_fbp[n], "cost of FBP", colour("blue"), { shape: "hv" }),
    ],
    marks: (router, n) => router.changes.filter((change) => change.seller === n).map((change) => ({
      period: change.period,
      y: change.fbp ? change.cost_fbp : change.cost_fbm,
      sign: "●",
      tint: mode(change.fbp),
      text: `To ${mode(change.fbp)} from period ${number(change.period)}: ` +
        `FBM cost ${number(change.cost_fbm)}, FBP ${number(change.cost_fbp)}`,
    })),
  },
];

const [timelines, panels] = ["timelines", "panels"].map((id) => document.getElementById(id));
const FONT = { family: "system-ui, sans-serif", size: 12 };
const MARK = 14;  // pixels across
const named = sellers.map((_, k) => k).filter((k) => sellers.length <= 5 || k % 2 === 0);
const slots = [];

for (const panel of PANELS) {
  const row = element("div", "row");
  const first = slots.length;
  for (const router of routers) {
    const box = element("div", "slot");
    box.style.height = `${panel.bySeller ? Math.max(76, 9 * sellers.length) : 76}px`;
    row.append(element("div", "", element("b", "", router.name), box));
    slots.push({ panel, router, box, axis: slots.length ? slots.length + 1 : "", first: first ? first + 1 : "" });
  }
  panel.heading = element("h3", "");
  panels.append(element("section", "", panel.heading, row));
}

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `${FONT.size}px ${FONT.family}` });
const widths = named.map((k) => ruler.measureText(shortened(sellers[k])).width);
panels.style.setProperty("--labels", `${10 + Math.max(38, ...widths)}px`);

// Draw all with seller n picked out. A panel's slots share their y range, and all slots their x range.
function draw(n) {
  for (const panel of PANELS) panel.heading.replaceChildren(...panel.title(`Seller ${sellers[n]}`));
  const { x, y, width, height } = panels.getBoundingClientRect();
  const layout = {
    width, height, margin: { l: 0, r: 0, t: 0, b: 0, autoexpand: false }, showlegend: false, hovermode: "x",
    uirevision: "kept", font: { ...FONT, color: colour("muted") },
    paper_bgcolor: colour("paper"), plot_bgcolor: colour("paper"),
  };
  const data = [];
  for (const { panel, router, box, axis, first } of slots) {
    const { left, right, top, bottom } = box.getBoundingClientRect();
    const both = { gridcolor: colour("line"), zeroline: false, ticks: "", ticklabelstandoff: 2 };
    const scale = panel.bySeller
      ? { range: [sellers.length - 0.5, -0.5], showgrid: false, tickvals: named,
          ticktext: named.map((k) => literal(shortened(sellers[k]))) }
      : { autorange: true, rangemode: panel.fromZero === false ? "normal" : "tozero", nticks: 4 };
    layout[`xaxis${axis}`] = {
      ...both, domain: [(left - x) / width, (right - x) / width], anchor: `y${axis}`, matches: axis ? "x" : undefined,
      range: [episode.stretch[0] - 0.5, episode.stretch[1] + 0.5], tickangle: 0,
    };
    layout[`yaxis${axis}`] = {
      ...both, ...scale, domain: [1 - (bottom - y) / height, 1 - (top - y) / height], anchor: `x${axis}`,
      matches: axis === first ? undefined : `y${first}`, fixedrange: true,
    };
    const traces = router.length ? panel.traces(router, n) : [];
    data.push(...traces.map((trace) => ({ ...trace, xaxis: `x${axis}`, yaxis: `y${axis}` })));
  }
  return Plotly.react(timelines, data, layout, { displayModeBar: false, showTips: false });
}

// How far a value lies along one of Plotly's axes, from 0 to 1.
function along(axis, value) {
  const [low, high] = timelines.layout[axis].range;
  return (value - low) / (high - low);
}

// Marks are buttons over the figure, so that each has its own figures and its own click, however near the next period.
// One that would cover another moves up or down, and one that finds no room is counted.
function placeMarks(n, goTo) {
  for (const { panel, router, box, first } of slots.filter((slot) => slot.panel.marks)) {
    const { clientWidth: width, clientHeight: height } = box;
    const marks = panel.marks(router, n).filter(({ period }) => Math.abs(along("xaxis", period) - 0.5) <= 0.5);
    const tip = Object.assign(element("output", ""), { hidden: true });
    const taken = [];
    box.replaceChildren(tip);
    for (const { period, y, sign, tint, text } of marks) {
      const left = width * along("xaxis", period);
      const wanted = Math.min(Math.max(height * (1 - along(`yaxis${first}`, y)), 0), height);
      const top = [0, -1, 1, -2, 2, -3, 3, -4, 4].map((step) => wanted + step * MARK).find((top) =>
        top >= 0 && top <= height && taken.every(([x, y]) => Math.max(Math.abs(x - left), Math.abs(y - top)) > MARK - 0.1));
      if (top === undefined) continue;
      taken.push([left, top]);
      const mark = Object.assign(element("button", `mark ${tint}`, sign), { ariaLabel: text, onclick: () => goTo(period) });
      mark.onmouseenter = mark.onfocus = () => Object.assign(tip, { hidden: false, textContent: text });
      mark.onmouseleave = mark.onblur = () => (tip.hidden = true);
      Object.assign(mark.style, { left: `${left}px`, top: `${top}px` });
      box.append(mark);
    }
    if (taken.length < marks.length) box.append(element("small", "", `Zoom in for ${marks.length - taken.length} more`));
  }
}
