"use strict";
const { charts, datasets } = JSON.parse(document.getElementById("content").textContent);

// Vega-Lite fits neither panels nor maps to a container, so each chart is laid out for its width.
function fitted(chart, width) {
  const spec = structuredClone(chart.spec);
  spec.datasets = Object.fromEntries(chart.datasets.map((name) => [name, datasets[name]]));
  const { panels, aspect } = spec.usermeta ?? {};
  for (const param of spec.params ?? []) {
    if (param.name === "room") param.value = width;
    if (param.bind && chart.view) param.value = chart.view.signal(param.name);
  }
  if (panels) {
    const fitting = Math.max(1, Math.min(panels.most, Math.floor(width / panels.narrowest)));
    spec.columns = Math.ceil(panels.count / Math.ceil(panels.count / fitting));
    spec.spec.width = Math.floor(width / spec.columns) - panels.margin;
  } else if (!spec.facet) {
    spec.width = width;
    if (aspect) spec.height = Math.min(spec.height, Math.round(width * aspect));
  }
  return spec;
}

async function draw(chart) {
  const width = chart.element.clientWidth;
  if (!width || width === chart.width) return;
  chart.width = width;
  const spec = fitted(chart, width);
  chart.view?.finalize();
  chart.view = (await vegaEmbed(chart.element, spec, { actions: false, renderer: "svg" })).view;
}

async function drawAll() {
  document.body.dataset.charts = "drawing";
  for (const chart of charts) {
    await draw(chart).catch((error) => {
      chart.element.textContent = "This chart could not be drawn.";
      console.error(chart.name, error);
    });
    await new Promise((resume) => setTimeout(resume)); // let the browser paint
  }
  document.body.dataset.charts = "drawn";
}

async function save(chart, format) {
  const link = document.createElement("a");
  link.href = await chart.view.toImageURL(format, format === "png" ? 2 : 1);
  link.download = `${chart.name}.${format}`;
  link.click();
}

document.querySelectorAll("figure").forEach((figure, index) => {
  const chart = charts[index];
  chart.element = figure.querySelector(".chart");
  for (const button of figure.querySelectorAll(".save button")) {
    button.addEventListener("click", () => save(chart, button.value));
  }
});

let drawing = drawAll();
let settling;
addEventListener("resize", () => {
  clearTimeout(settling);
  settling = setTimeout(() => (drawing = drawing.then(drawAll)), 150);
});
