// The server decides everything. This only keeps the address, shows the open tab, and passes on clicks and the grids' widths.
function showState(query) {
  history.replaceState(null, "", `?${query}`)
  const tab = new URLSearchParams(query).get("tab")
  for (const part of document.querySelectorAll("[data-tab]")) part.classList.toggle("open", part.dataset.tab == tab)
}

document.addEventListener("click", (event) => {
  const data = event.composedPath()[0].dataset ?? {}
  if (data.reload) location.reload()
  if (data.set) Bokeh.documents[0].get_model_by_name("channel").tags = [data.set, event.timeStamp]
})

document.getElementById("also")?.addEventListener("change", (event) => {
  const state = new URLSearchParams(location.search)
  state.set("also", [state.get("also"), event.target.value].filter(Boolean).join(";"))
  location.search = state
})

function begin() {
  document.getElementById("loading").remove()
  for (const grid of document.querySelectorAll(".histograms")) {
    const plot = Bokeh.documents[0].get_model_by_name(grid.dataset.name)
    new ResizeObserver(() => (plot.tags = [getComputedStyle(grid).gridTemplateColumns.split(" ").length])).observe(grid)
  }
}
