const CHUNK = 1024 * 1024

export function render({model}) {
  const button = document.createElement("label")
  const text = document.createElement("span")
  const input = document.createElement("input")
  input.type = "file"
  input.accept = model.accept
  input.multiple = model.multiple
  input.setAttribute("aria-label", model.label)
  button.title = model.description
  button.append(text, input)
  const cancel = document.createElement("button")
  cancel.textContent = "Cancel upload"
  const box = document.createElement("div")
  box.className = "buttons"
  box.append(button, cancel)

  let file = null
  let waiting = []
  let turn = 0
  const show = (offset) => {
    text.textContent = file ? `Uploading ${Math.floor(100 * offset / file.size)}%` : model.label
    cancel.hidden = !file
  }
  const rest = () => {
    file = null
    turn++
    show()
  }
  const offer = (follows) => {
    file = waiting.shift()
    model.send_msg({name: file.name, size: file.size, left: waiting.length, follows, turn})
  }
  const begin = (chosen) => {
    if (!chosen.length) { return }
    waiting = model.multiple ? [...chosen] : [chosen[0]]
    input.value = ""  // or the same file could not be chosen again
    turn++
    offer(false)
  }
  model.on("msg:custom", async (asked) => {
    if (asked.turn != turn) { return }
    if (asked.next) { return offer(true) }
    if (asked.offset == null) { return rest() }
    show(asked.offset)
    const chunk = file.slice(asked.offset, asked.offset + CHUNK).arrayBuffer()
    const message = await chunk.then((data) => ({data}), () => ({failed: true}))
    if (asked.turn == turn) { model.send_msg(message) }
  })
  cancel.onclick = () => { rest(); model.send_msg({cancel: true}) }
  input.addEventListener("change", () => begin(input.files))
  button.addEventListener("dragover", (event) => event.preventDefault())
  button.addEventListener("drop", (event) => {
    event.preventDefault()
    begin(event.dataTransfer.files)
  })
  rest()
  return box
}
