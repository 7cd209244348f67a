// The volcano plot and the table, which share one contrast, one search and one chosen protein.

const PAGE_ROWS = 12;
const GRID = 150;
const view = { rows: data.contrasts[0], found: [], protein: null, page: 0, column: null, descending: false };

const qText = (q) => (Number.isNaN(q) ? "" : q === 0 || q >= 0.001 ? q.toFixed(3) : q.toExponential(0));
const intervalText = (row) => (
  Number.isNaN(view.rows.lower[row]) ? "" : `${fixed(view.rows.lower[row])} to ${fixed(view.rows.upper[row])}`
);
const isCalled = (row) => view.rows.qvalue[row] <= data.callLevel;
const statusOf = (row) => data.statuses[view.rows.status[row]].name;

const isInFamily = (row) => !data.isAdjusted || isAdjusted(view.rows, row) === (element("family").value === "adjusted");

function besideColumn(title, column) {
  const value = (row) => besideNet(view.rows, column, row);
  return { title, value, text: (row) => fixed(value(row)) };
}

const COLUMNS = [
  { title: data.unit, value: (row) => data.proteins[view.rows.protein[row]] },
  ...(data.genes ? [{ title: "gene", value: (row) => data.genes[view.rows.protein[row]] }] : []),
  { title: "log2fc", value: (row) => view.rows.log2fc[row], text: (row) => fixed(view.rows.log2fc[row]) },
  { title: "95% interval", value: (row) => view.rows.lower[row], text: intervalText },
  { title: "q", value: (row) => view.rows.qvalue[row], text: (row) => qText(view.rows.qvalue[row]) },
  ...(data.isAdjusted ? [besideColumn("unadjusted", "log2fc_unadjusted"), besideColumn("protein", "log2fc_protein")] : []),
  { title: "status", value: statusOf },
  ...(data.isAdjusted ? [] : [
    { title: "features", value: (row) => view.rows.n_features[row], text: (row) => view.rows.n_features[row] },
  ]),
];

function findRows() {
  const wanted = element("search").value.trim().toLowerCase();
  const matches = (row) => proteinLabel(view.rows.protein[row]).toLowerCase().includes(wanted);
  const changedOnly = element("changed").checked;
  const matching = [...view.rows.protein.keys()].filter((row) => matches(row) && (!changedOnly || isCalled(row)));
  view.found = matching.filter(isInFamily);
  view.elsewhere = matching.length - view.found.length;
  view.page = 0;
  if (!view.column) return;
  const { value } = view.column;
  const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0) * (view.descending ? -1 : 1);
  view.found.sort((a, b) => Number.isNaN(value(a)) - Number.isNaN(value(b)) || order(value(a), value(b)));
}

function drawTable() {
  const first = view.page * PAGE_ROWS;
  const shown = view.found.slice(first, first + PAGE_ROWS);
  const body = element("table").tBodies[0];
  body.replaceChildren();
  for (const row of shown) {
    const line = body.insertRow();
    line.tabIndex = 0;
    line.dataset.protein = view.rows.protein[row];
    line.onclick = () => choose(view.rows.protein[row]);
    line.onkeydown = (event) => event.key === "Enter" && line.click();
    for (const column of COLUMNS) {
      const cell = line.insertCell();
      cell.textContent = cell.title = (column.text || column.value)(row);
      cell.classList.toggle("number", Boolean(column.text));
    }
  }
  markChosenRow();
  const total = view.found.length.toLocaleString("en");
  const elsewhere = view.elsewhere ? ` (${view.elsewhere.toLocaleString("en")} more under "Show")` : "";
  const count = shown.length ? `${first + 1} to ${first + shown.length} of ${total}` : `No ${data.unit} matches.`;
  element("count").textContent = count + elsewhere;
  element("previous").disabled = first === 0;
  element("next").disabled = first + PAGE_ROWS >= view.found.length;
}

function markChosenRow() {
  for (const line of element("table").tBodies[0].rows) {
    line.classList.toggle("chosen", Number(line.dataset.protein) === view.protein);
  }
}

// An infinite fold change, which a method that needs both sides gives, is drawn at the edge.
function volcanoPoint(row) {
  const x = Math.max(-view.edge, Math.min(view.edge, view.rows.log2fc[row]));
  return [x, -Math.log10(Math.max(view.rows.qvalue[row], data.leastQ))];
}

// Drawing thousands of points on one spot is slow, so those that are not called share one point a grid square.
function visibleRows(top) {
  const taken = new Set();
  return view.found.filter((row) => {
    const [x, y] = volcanoPoint(row);
    if (Number.isNaN(y)) return false;
    const square = `${Math.round((GRID * x) / view.edge)} ${Math.round((GRID * y) / top)} ${view.rows.status[row]}`;
    return isCalled(row) || (!taken.has(square) && taken.add(square));
  });
}

function drawVolcano() {
  const top = -Math.log10(Math.min(0.01, Math.max(view.rows.qvalue[0] || 0, data.leastQ)));
  const drawn = visibleRows(top);
  const traces = data.statuses.map((status, code) => {
    const rows = drawn.filter((row) => view.rows.status[row] === code);
    const points = rows.map(volcanoPoint);
    return {
      mode: "markers", name: plain(status.name), hoverinfo: "text",
      x: points.map(([x]) => x), y: points.map(([, y]) => y),
      customdata: rows.map((row) => view.rows.protein[row]),
      text: rows.map((row) => plain(shortened(proteinLabel(view.rows.protein[row]), 60))),
      marker: { color: status.colour, symbol: status.symbol, size: code ? 7 : 5, opacity: 0.6 },
    };
  });
  const threshold = -Math.log10(data.callLevel);
  return draw("volcano", traces.filter((trace) => trace.x.length), {
    showlegend: true,
    xaxis: { title: { text: "log2 fold change" }, range: [-1.05 * view.edge, 1.05 * view.edge] },
    yaxis: { title: { text: "-log10 q" }, range: [-0.03 * top, 1.08 * top] },
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: threshold, y1: threshold, line: { dash: "dot", width: 1 } }],
    annotations: chosenLabel(),
  });
}

function chosenLabel() {
  const row = view.rows.protein.indexOf(view.protein);
  const [x, y] = row < 0 ? [NaN, NaN] : volcanoPoint(row);
  if (Number.isNaN(x + y)) return [];
  const text = plain(shortened(data.proteins[view.protein], 18));
  return [{ x, y, text, ax: x > 0 ? -50 : 50, ay: y > 1 ? 30 : -30, arrowhead: 2, bgcolor: "#ffffffd0" }];
}

function describeChosen() {
  const row = view.rows.protein.indexOf(view.protein);
  const about = drawProfile(view.protein);
  const kind = !data.isAdjusted || row < 0 ? "" : isAdjusted(view.rows, row) ? "net " : "unadjusted ";
  const estimate = row < 0 ? "" : (
    `${view.rows.name}: ${kind}log2 fold change ${fixed(view.rows.log2fc[row]) || "not estimated"}` +
    (intervalText(row) && ` (${intervalText(row)})`) + `, ${statusOf(row)}, from ${view.rows.n_observed[row]} values. `
  );
  element("profile-title").textContent = proteinLabel(view.protein);
  element("profile-summary").textContent = estimate + about + (data.isAdjusted ? " The profile is not adjusted." : "");
  if (data.sites) drawSiblings(view.rows, view.protein);
}

function choose(protein) {
  view.protein = protein;
  markChosenRow();
  describeChosen();
  Plotly.relayout("volcano", { annotations: chosenLabel() });
}

function showContrast(index) {
  view.rows = data.contrasts[index];
  view.edge = 1.05 * view.rows.log2fc.reduce((most, x) => (Number.isFinite(x) ? Math.max(most, Math.abs(x)) : most), 1);
  element("contrast").value = index;
  answers.forEach((button, k) => button.setAttribute("aria-pressed", k === index));
  findRows();
  view.protein ??= view.rows.protein[view.found[0] ?? 0];
  drawTable();
  describeChosen();
  return drawVolcano();
}

function sortBy(column, heading) {
  view.descending = view.column === column && !view.descending;
  view.column = column;
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
  findRows();
  drawTable();
}

function search() {
  findRows();
  if (view.found.length === 1) view.protein = view.rows.protein[view.found[0]];
  drawTable();
  describeChosen();
  drawVolcano();
}

function turnTo(page) {
  view.page = page;
  drawTable();
}

const answers = document.querySelectorAll(".answer");
answers.forEach((button, index) => (button.onclick = () => showContrast(index)));
data.contrasts.forEach((rows, index) => element("contrast").add(new Option(rows.name, index)));
for (const column of COLUMNS) {
  const heading = element("table").tHead.rows[0].appendChild(document.createElement("th"));
  const button = heading.appendChild(document.createElement("button"));
  heading.classList.toggle("number", Boolean(column.text));
  button.textContent = column.title;
  button.onclick = () => sortBy(column, heading);
}
let typing;
element("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(search, 150);
};
element("changed").onchange = search;
if (data.isAdjusted) element("family").onchange = search;
element("contrast").onchange = (event) => showContrast(Number(event.target.value));
element("previous").onclick = () => turnTo(view.page - 1);
element("next").onclick = () => turnTo(view.page + 1);

showContrast(0).then((plot) => {
  plot.on("plotly_click", ({ points: [point] }) => {
    const place = view.found.findIndex((row) => view.rows.protein[row] === point.customdata);
    turnTo(Math.floor(place / PAGE_ROWS));
    choose(point.customdata);
  });
  if (data.sites) element("siblings").on("plotly_click", ({ points: [point] }) => choose(point.customdata));
  document.body.dataset.ready = performance.now().toFixed(0);
});
