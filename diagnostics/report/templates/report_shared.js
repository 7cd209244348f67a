// The page's data, and drawing in the page's style.
"use strict";

const ARRAYS = {
  uint8: Uint8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array, float64: Float64Array,
};
const element = (id) => document.getElementById(id);

function unpack(key, value) {
  if (!value || !value.packed) return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new ARRAYS[value.packed](bytes.buffer);
}

const data = JSON.parse(element("data").textContent, unpack);

// Plotly reads tags and links in labels, so a name must be escaped to stay text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);

function fixed(value) {
  if (Number.isNaN(value)) return "";
  return Number.isFinite(value) ? value.toFixed(2) : value > 0 ? "∞" : "-∞";
}

function proteinLabel(protein) {
  const gene = data.genes && data.genes[protein];
  return data.proteins[protein] + (gene ? ` (${gene})` : "");
}

function draw(target, traces, layout) {
  const axis = { automargin: true, gridcolor: "#eef0f2", zerolinecolor: "#c8cdd3" };
  const styled = {
    font: { family: "system-ui, sans-serif", size: 12 },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    hovermode: "closest",
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  const buttons = [["toImage", "resetScale2d"]];
  return Plotly.react(target, traces, styled, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

// Figures further down are drawn as they come near, so that the page opens quickly.
const watcher = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) drawFigure(target);
}, { rootMargin: "300px" });

function drawFigure(target) {
  watcher.unobserve(target);
  const figure = data.figures[target.dataset.kind][target.dataset.figure];
  draw(target, figure.traces, figure.layout);
}

const figures = document.querySelectorAll("[data-figure]");
figures.forEach((target) => watcher.observe(target));
window.addEventListener("beforeprint", () => figures.forEach(drawFigure));
