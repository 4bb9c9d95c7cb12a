// Draws each chart, filling in the look that all share.
const axis = { gridcolor: "#e9edf2", linecolor: "#d9dfe7", zeroline: false, automargin: true, title: { standoff: 8 } };
const layout = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505f" },
  margin: { l: 10, r: 12, t: 10, b: 10 },
  legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
  hovermode: "closest",
  xaxis: axis,
  yaxis: axis,
};
for (const element of document.querySelectorAll("[data-figure]")) {
  const figure = JSON.parse(element.dataset.figure);
  Plotly.newPlot(element, figure.data, { ...figure.layout, template: { layout } }, { displayModeBar: false, responsive: true });
}
