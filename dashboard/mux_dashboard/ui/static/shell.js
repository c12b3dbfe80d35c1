const BEAT_MS = 4000
// Unanswered beats after which a silent connection is called lost, and after which it is given up.
const LOST_BEATS = 3, DEAD_BEATS = 8

export function render({model, view}) {
  layOutApart(view)
  const groups = make("div", {class: "groups", role: "group", "aria-label": "What to do"})
  const tabs = make("div", {class: "tabs", role: "tablist"})
  const notice = make("div", {class: "notice"})
  const opening = make("p", {class: "opening muted", role: "status"})
  const content = make("div", {}, make("nav", {}, groups, tabs), notice, opening)
  const slots = {}, lastOfGroup = {}
  const open = (key) => { model.view = key }

  for (const group of new Set(model.entries.map((entry) => entry.group))) {
    lastOfGroup[group] = model.entries.find((entry) => entry.group == group).key
    groups.append(make("button", {onclick: () => open(lastOfGroup[group])}, group))
  }
  for (const {key, label} of model.entries) {
    tabs.append(make("button", {role: "tab", onclick: () => open(key)}, label))
  }
  tabs.onkeydown = (event) =>
    moveFocus(event, [...tabs.children].filter((tab) => !tab.hidden), "ArrowLeft", "ArrowRight")

  function centreTab() {
    const tab = tabs.querySelector("[aria-selected=true]")
    tabs.scrollLeft = tab.offsetLeft - (tabs.clientWidth - tab.offsetWidth) / 2
  }
  new ResizeObserver(centreTab).observe(tabs)

  // A view that has been opened stays in the page, so that coming back to it costs nothing.
  follow(model, ["view", "views"], () => {
    view.child_views.forEach(layOutApart)
    model.get_child("views").forEach((element, k) => {
      const key = model.views[k].data.key
      if (element && !slots[key]) { content.append(slots[key] = make("div", {}, element)) }
    })
    const {key, group, label} = model.entries.find((entry) => entry.key == model.view)
    lastOfGroup[group] = key
    for (const button of groups.children) { button.ariaPressed = button.textContent == group }
    model.entries.forEach((entry, k) => {
      Object.assign(tabs.children[k], {hidden: entry.group != group, ariaSelected: entry.key == key})
    })
    for (const [name, slot] of Object.entries(slots)) {
      Object.assign(slot, {className: name == key ? "" : "away", ariaHidden: name != key})
    }
    Object.assign(opening, {hidden: key in slots, textContent: `Opening ${label}…`})
    requestAnimationFrame(centreTab)
  })

  follow(model, "notice", () => {
    const {text, kind, link} = model.notice
    if (!text) { return notice.replaceChildren() }
    const note = make("p", {class: `note ${kind}`, role: kind == "error" ? "alert" : "status"}, text)
    if (link) { note.append("\n", make("span", {class: "small link"}, link)) }
    notice.replaceChildren(note, make("button", {onclick: () => { model.notice = {} }}, "Dismiss"))
  })

  const page = make("div", {}, content)
  new ResizeObserver(() => page.style.setProperty("--notice-height", `${notice.offsetHeight}px`))
    .observe(notice)
  if (model.served) {
    page.style.setProperty("--settings-height", "calc(100vh - 124px)")
    keepAddress(model)
    watchConnection(model, page, content)
  }
  return page
}

// A sign-in comes back to the address in a new entry of the history, so the tab keeps a copy.
function rememberedState() {
  addEventListener("pagehide", () => {
    sessionStorage.photonMux = JSON.stringify([location.search, history.state])
  })
  try {
    const [query, state] = history.state ? [] : JSON.parse(sessionStorage.photonMux)
    const plain = (text) => String(new URLSearchParams(text))
    return query && plain(query) == plain(location.search) ? state : history.state
  } catch {
    return null
  }
}

// The address holds the open view. The history's entry holds the others, and the id of the user's
// whole picture, for after a reload.
function keepAddress(model) {
  let {queries = {}, picture = ""} = rememberedState() ?? {}
  const addressed = () => new URLSearchParams(location.search).get("view")
  const write = (how) => {
    history[how]({queries, picture}, "", queries[model.view] ?? `?view=${model.view}`)
    document.title = `${model.entries.find(({key}) => key == model.view).label} · photon-mux`
  }
  model.send_msg({remembered: Object.values(queries), picture})
  model.on("picture", () => { picture = model.picture; write("replaceState") })
  follow(model, "addresses", () => {
    Object.assign(queries, model.addresses)
    if (model.view in queries) { write("replaceState") }
  })
  model.on("view", () => write(addressed() == model.view ? "replaceState" : "pushState"))
  addEventListener("popstate", () => {
    if (model.entries.some(({key}) => key == addressed())) { model.view = addressed() }
  })
}

// The server forgets a page soon after losing it, so the way back is to load the address again.
function watchConnection(model, page, content) {
  const banner = make("p", {class: "note warning lost", role: "alert"},
    "The connection to the server is lost. This page will come back by itself, with its settings.")
  let unanswered = 0, closed = false, leaving = false
  const show = (lost) => {
    content.inert = lost
    if (!lost) { banner.remove() } else if (!banner.isConnected) { page.prepend(banner) }
  }
  async function comeBack() {
    const script = document.querySelector("script[src*='static/']").src
    const options = {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(BEAT_MS)}
    const there = await fetch(script, options).then(({status}) => status < 500, () => false)
    if (there && !leaving && (closed || unanswered >= DEAD_BEATS)) {
      leaving = true
      location.reload()
    }
  }
  addEventListener("beforeunload", () => { leaving = true; setTimeout(() => { leaving = false }, 5 * BEAT_MS) })
  model.document.on_event("connection_lost", () => {
    closed = true
    if (!leaving) { show(true) }
    setInterval(comeBack, BEAT_MS / 4)
  })
  // After a sleep or a change of network, nothing tells the browser that its socket is dead.
  model.on("msg:custom", () => { unanswered = 0; show(false) })
  setInterval(() => {
    if (closed || unanswered >= LOST_BEATS) { show(true) }
    if (closed) { return }
    if (unanswered++ >= DEAD_BEATS) { comeBack() }
    model.send_msg({beat: true})
  }, BEAT_MS)
}
