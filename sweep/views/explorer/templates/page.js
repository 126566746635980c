// The server decides everything. This only keeps the address, shows the open tab, and passes on clicks, drags and the grids' widths.
let latest, timer

function showState(query) {
  latest = query
  // Safari allows three changes of address a second, and a drag makes more.
  timer ??= setTimeout(() => (timer = history.replaceState(null, "", `?${latest}`)), 350)
  const tab = new URLSearchParams(query).get("tab")
  for (const part of document.querySelectorAll("[data-tab]")) part.classList.toggle("open", part.dataset.tab == tab)
}

document.addEventListener("click", (event) => {
  const data = event.composedPath()[0].dataset ?? {}
  if (data.reload) location.search = latest
  if (data.set) Bokeh.documents[0].get_model_by_name("channel").tags = [data.set, event.timeStamp]
})

document.getElementById("also")?.addEventListener("change", (event) => {
  const state = new URLSearchParams(latest)
  state.set("also", [state.get("also"), event.target.value].filter(Boolean).join(";"))
  location.search = state
})

function fill(board) {
  for (const [id, [html]] of Object.entries(board.data)) {
    const part = document.getElementById(id)
    if (html != (part.html ?? "")) part.innerHTML = part.html = html
  }
  requestAnimationFrame(() => setTimeout(() => (board.tags = [performance.now()])))  // it has been painted
}

function begin() {
  fill(Bokeh.documents[0].get_model_by_name("board"))
  for (const grid of document.querySelectorAll(".histograms")) {
    const plot = Bokeh.documents[0].get_model_by_name(grid.dataset.name)
    const columns = () => getComputedStyle(grid).gridTemplateColumns.split(" ").length
    new ResizeObserver(() => (plot.tags = ["columns", columns()])).observe(grid)
    grid.addEventListener("pointerdown", (down) => down.button == 0 && follow(grid, plot, down), true)
  }
}

function follow(grid, plot, down) {
  const box = grid.getBoundingClientRect(), across = (event) => (event.clientX - box.left) / box.width
  const send = (gesture, event) => (plot.tags = [gesture, across(down), down.clientY - box.top, across(event), event.timeStamp])
  let moved = false
  down.stopPropagation()
  down.preventDefault()
  grid.setPointerCapture(down.pointerId)
  grid.onpointermove = (event) => (moved ||= Math.abs(event.clientX - down.clientX) > 3) && send("drag", event)
  grid.onpointerup = (event) => send(moved ? "drop" : "click", event)
  grid.onlostpointercapture = () => (grid.onpointermove = grid.onpointerup = null)
}
