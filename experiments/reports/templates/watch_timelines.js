// The episode's numbers, and Plotly's figure of them: a column for each router and a row for each panel.
const episode = JSON.parse(document.getElementById("episode").textContent);
const { periods, sellers, routers, colours } = episode;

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

// Plotly reads tags and entities in its labels. A long name keeps its end, where like names differ.
function label(text, width) {
  const letters = Array.from(text);
  const half = Math.floor(width / 2);
  const short = letters.length > width ? [...letters.slice(0, half - 1), "…", ...letters.slice(-half)].join("") : text;
  return short.replace(/[&<>$%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

const tinted = (text, colour) => `<span style="color:${colour}">${text}</span>`;
const [FBM, FBP] = [tinted("FBM", colours.fbm), tinted("FBP", colours.fbp)];
const extreme = (pick) => routers.flatMap((r) => r.sellers.allocation).reduce((a, row) => pick(a, ...row), 0);
const [fewest, most] = [extreme(Math.min), extreme(Math.max) || 1];

function line(router, y, name, color, style = {}) {
  return { x: router.periods, y, name, mode: "lines", line: { color, width: 1.4, ...style } };
}

function cells(router, z, name, colorscale, zmin, zmax) {
  const hovertemplate = `period %{x}: ${name} %{z:.4~g}<extra></extra>`;
  return { type: "heatmap", x: router.periods, z, colorscale, zmin, zmax, showscale: false, hovertemplate };
}

function audits(router, violation) {
  const held = router.audits.filter((audit) => audit.violation === violation);
  const near = (audit) => Math.min(indexOf(audit.period), router.length - 1);
  return {
    x: held.map((audit) => audit.period),
    y: held.map((audit) => router.market.mean_payoff[near(audit)]),
    customdata: held.map((audit) => audit.fine),
    name: violation ? "fines" : "audits",
    hovertemplate: `period %{x}: ${violation ? "fined %{customdata:,.6~g}" : "no violation found"}<extra></extra>`,
    mode: "markers",
    cliponaxis: false,
    marker: { symbol: violation ? "x" : "diamond", size: 10, color: violation ? colours.fine : colours.pass },
  };
}

function indexOf(period) {
  const index = Math.round((period - periods[0]) / (periods[1] - periods[0] || 1));
  return Math.max(0, Math.min(periods.length - 1, index));
}

const MARGIN = { l: sellers.some((name) => name.length > 5) ? 112 : 50, r: 16, t: 30, b: 40, autoexpand: false };
const SELLER_ROWS = Math.max(60, 9 * sellers.length);
const PANELS = [
  {
    title: () => `Orders by seller, black at ${+most.toPrecision(3)}` + (fewest < 0 ? ", red under 0" : ""),
    bySeller: true,
    traces(router) {
      const zero = -fewest / (most - fewest);
      const scale = [[zero, "#fff"], [zero + (1 - zero) / 5, "#8792a2"], [1, "#000"]];
      if (fewest < 0) scale.unshift([0, colours.fine]);
      return [cells(router, router.sellers.allocation, "orders", scale, fewest, most)];
    },
  },
  {
    title: (who) => `${who}: % of the last ${episode.memory} periods with orders. ` +
      tinted("Under the dashes, stock does not pay", colours.fine),
    traces: (router, n) => [
      line(router, router.sellers.with_orders[n], "% with orders", colours.ink),
      { ...line(router, [episode.least[n], episode.least[n]], "least worth stocking in FBP", colours.fine,
                { dash: "dash" }), x: episode.stretch },
    ],
  },
  {
    title: (who) => `${who}: ${tinted("orders", colours.muted)} and ${tinted("base stock", colours.pass)}`,
    traces: (router, n) => [
      line(router, router.sellers.allocation[n], "orders", "#b9c1cc", { shape: "hvh", width: 0.8 }),
      line(router, router.sellers.base_stock[n], "base stock", colours.pass, { shape: "hvh" }),
    ],
  },
  {
    title: () => `Units in stock, of all sellers in ${FBP} and in ${FBM}`,
    traces: (router) => [
      line(router, router.market.stock_fbm, "in FBM", colours.fbm),
      line(router, router.market.stock_fbp, "in FBP", colours.fbp),
    ],
  },
  {
    title: () => `Payoff before fines, and its running mean. ${tinted("◆ audit", colours.pass)} ` +
      tinted("✖ fine", colours.fine),
    traces: (router) => [
      line(router, router.market.payoff, "payoff", "#cfd5dd", { width: 0.8 }),
      line(router, router.market.mean_payoff, "running mean", colours.ink),
      audits(router, false),
      audits(router, true),
    ],
  },
  {
    title: (who) => `Sellers' own σ. ${who} and ${tinted("the range of those shown", colours.muted)}`,
    traces(router, n) {
      const edge = (pick) => router.periods.map((_, t) => pick(...router.sellers.sigma.map((row) => row[t])));
      return [
        line(router, edge(Math.min), "least σ", "#cfd5dd", { width: 0 }),
        { ...line(router, edge(Math.max), "largest σ", "#cfd5dd", { width: 0 }), fill: "tonexty" },
        line(router, router.sellers.sigma[n], "σ", colours.ink),
      ];
    },
  },
  {
    title: () => `Mode by seller: ${FBP} or ${FBM}`,
    bySeller: true,
    traces: (router) => [cells(router, router.sellers.fbp, "in FBP", [[0, "#e3b160"], [1, "#7fa8d6"]], 0, 1)],
  },
  {
    title: (who) => `${who}: the costs of ${FBP} and ${FBM} that it compared. ● change of mode`,
    fromZero: false,
    traces(router, n) {
      const changes = router.changes.filter((change) => change.seller === n);
      return [
        line(router, router.sellers.cost_fbm[n], "cost of FBM", colours.fbm, { shape: "hv" }),
        line(router, router.sellers.cost_fbp[n], "cost of FBP", colours.fbp, { shape: "hv" }),
        {
          x: changes.map((change) => change.period),
          y: changes.map((change) => (change.fbp ? change.cost_fbp : change.cost_fbm)),
          name: "changes its mode",
          mode: "markers",
          marker: { size: 8, color: changes.map((change) => (change.fbp ? colours.fbp : colours.fbm)) },
        },
      ];
    },
  },
];

const suffix = (k) => (k ? k + 1 : "");  // of Plotly's names for axes

// The figure with seller n picked out. A row has one y axis, and all panels follow the first x axis.
function figure(n) {
  const [gap, gutter, who] = [30, 0.025, `Seller ${label(sellers[n], 14)}`];
  const heights = PANELS.map((panel) => (panel.bySeller ? SELLER_ROWS : 76));
  const total = heights.reduce((sum, height) => sum + height + gap, 0);
  const width = (1 + gutter) / routers.length;
  const layout = {
    height: total + MARGIN.t + MARGIN.b, margin: { ...MARGIN }, showlegend: false, hovermode: "x",
    uirevision: "kept",
    font: { family: "system-ui, sans-serif", size: 11, color: colours.ink }, annotations: [],
  };
  const note = (text, x, y, size) => layout.annotations.push({
    text, x, y, font: { size }, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false,
  });
  const data = [];
  routers.forEach((router, column) => {
    layout["xaxis" + suffix(column)] = {
      domain: [column * width, Math.min((column + 1) * width - gutter, 1)], anchor: "y" + PANELS.length,
      range: [episode.stretch[0] - 0.5, episode.stretch[1] + 0.5], matches: column ? "x" : undefined,
      title: { text: "Period", standoff: 4 }, gridcolor: colours.grid, zeroline: false,
    };
    note(`<b>${label(router.name, 90 / routers.length)}</b>`, column * width, 1, 16);
  });
  let top = total;
  PANELS.forEach((panel, row) => {
    const domain = [(top - gap - heights[row]) / total, (top - gap) / total];
    const named = sellers.map((_, k) => k).filter((k) => sellers.length <= 6 || k % 2 === 0);
    const scale = panel.bySeller
      ? { range: [sellers.length - 0.5, -0.5], tickvals: named, ticktext: named.map((k) => label(sellers[k], 14)),
          showgrid: false }
      : { rangemode: panel.fromZero === false ? "normal" : "tozero", gridcolor: colours.grid, nticks: 4 };
    layout["yaxis" + suffix(row)] = { domain, anchor: "x", fixedrange: true, zeroline: false, ...scale };
    note(panel.title(who), 0, domain[1], 12);
    routers.forEach((router, column) => {
      const axes = { xaxis: "x" + suffix(column), yaxis: "y" + suffix(row) };
      if (router.length) data.push(...panel.traces(router, n).map((trace) => ({ ...trace, ...axes })));
    });
    top -= gap + heights[row];
  });
  return { data, layout, config: { responsive: true, displayModeBar: false, showTips: false } };
}
