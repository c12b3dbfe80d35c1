const NARROW = 760
// A slow result must not keep the settings away for longer than this.
const SETTINGS_WAIT_MS = 2000

const afterPaint = (then) => requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(then)))

export function render({model, view}) {
  catchUpOnSubscribing(view)
  layOutApart(view)
  const text = make("p", {class: "small"}), bar = make("div", {class: "bar"}), note = make("p")
  const status = make("div", {class: "status", role: "status", "data-view": model.key}, text, bar)
  const stop = make("button")
  const save = (download) => model.send_msg({download})
  const [downloads, download] = menu("Download", () => model.downloads, save)
  const opener = make("button", {class: "drawer-only", onclick: () => drawer(true)}, "Settings")
  const closer = make("button", {class: "drawer-only", onclick: () => drawer(false)}, "Show results")
  const fields = make("div", {class: "fields"})
  const body = make("div", {}, model.get_child("body"))
  const echo = make("p", {class: "note error drawer-only"})  // the drawer covers the other
  const page = make("div", {class: innerWidth < NARROW ? "view narrow" : "view"},
    make("div", {class: "scrim", onclick: () => drawer(false)}),
    make("aside", {"aria-label": "Settings"}, closer, make("div", {class: "message"}, echo), fields),
    make("section", {},
      make("header", {},
        make("div", {}, make("h2", {}, model.title), make("p", {class: "muted"}, model.summary)),
        make("div", {class: "actions"}, opener, stop, downloads),
      ),
      status, make("div", {class: "message"}, note), body,
    ),
  )

  let asked = false
  function askForControls() {
    if (asked || model.controls.length || page.matches(".narrow:not(.open)")) { return }
    asked = true
    model.send_msg({want: "controls"})
  }
  function drawer(open) {
    page.classList.toggle("open", open);
    (open ? closer : opener).focus()
    askForControls()
  }
  page.onkeydown = (event) => { if (event.key == "Escape" && page.matches(".open")) drawer(false) }
  new ResizeObserver(([{contentRect: {width}}]) => {
    if (width && width < NARROW != page.matches(".narrow")) {
      requestAnimationFrame(() => { page.classList.toggle("narrow", width < NARROW); askForControls() })
    }
  }).observe(page)
  // Drawing the settings would hold up a result that is on its way.
  setTimeout(() => model.drawings || askForControls(), model.state == "idle" ? 0 : SETTINGS_WAIT_MS)

  let cancelling = false
  stop.onclick = () => {
    cancelling = model.state == "busy"
    model.send_msg({want: cancelling || model.state == "live" ? "cancel" : "run"})
    showStatus()
  }
  function showStatus() {
    cancelling &&= model.state == "busy"
    status.dataset.state = model.state
    text.textContent = cancelling ? "Cancelling" : model.text
    bar.style.setProperty("--done", `${100 * model.progress}%`)
    stop.textContent = model.action
    stop.hidden = !model.action
    stop.disabled = cancelling
  }
  follow(model, ["state", "text", "progress", "action"], showStatus)
  follow(model, ["error", "hint"], () => {
    note.textContent = model.error || model.hint
    note.className = model.error ? "note error" : model.hint ? "note" : ""
    note.role = model.error ? "alert" : "status"
    note.hidden = !note.textContent
    echo.textContent = model.error
    echo.hidden = !model.error
  })
  // A refused value has been put back, so its message has served once the user types or chooses.
  fields.oninput = () => model.error && model.send_msg({dismiss: model.error})
  follow(model, "withdrawn", () => body.classList.toggle("away", model.withdrawn))
  follow(model, "downloads", () => { download.disabled = !model.downloads.length })
  follow(model, "controls", () => fields.append(...model.get_child("controls")))
  follow(model, "drawings", () => model.drawings && afterPaint(() => {
    model.send_msg({painted: true})
    askForControls()
  }))
  afterPaint(() => model.send_msg({shown: true}))
  model.on("msg:custom", saveFile)
  return page
}

// BokehJS may lay out the page while a plot that is being added has no layout yet, and then throws.
// Such a plot is passed over: the page is laid out again once it has been added.
const plotView = Bokeh.require("models/plots/plot_canvas").PlotView.prototype
for (const step of ["measure_layout", "after_layout"].filter((s) => !Object.hasOwn(plotView, s))) {
  const usual = plotView[step]
  plotView[step] = function () { if (this.layout != null) { usual.call(this) } }
}
