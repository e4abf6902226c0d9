"use strict";

// Vega-Lite fits neither panels nor maps to a container, so each chart is laid out for its width.
function fitted(chart, width) {
  const spec = structuredClone(chart.spec);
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

function download(name, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
}
