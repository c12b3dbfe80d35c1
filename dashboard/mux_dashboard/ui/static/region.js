// Dragging over an image draws a box of whole pixels. Once zoomed, a drag pans unless Shift is held.
export default ({plot, box, dragged, pixels}, event) => {
  const {x_range: range, y_range} = plot
  if (event.event_name == "panstart") {
    const zoomed = range.end - range.start < 0.999 * (range.reset_end - range.reset_start)
    box._from = zoomed && !event.modifiers.shift ? null : event
    box._view = [range, y_range].map((axis) => [axis, {start: axis.start, end: axis.end}])
  }
  if (box._from == null) { return }
  box._view.forEach(([axis, ends]) => axis.setv(ends))  // undoes what the pan tool has just done
  const span = (a, b, size) => {
    const [first, last] = [a, b].map((x) => Math.min(Math.max(Math.floor(x), 0), size - 1))
    return [Math.min(first, last), Math.max(first, last)]
  }
  // From the screen, as the image may have panned by one step before this first ran.
  const {x, y, sx, sy} = box._from
  const down = (event.sy - sy) * (y_range.start - y_range.end) / plot.inner_height
  const across = (event.sx - sx) * (range.end - range.start) / plot.inner_width
  const [top, bottom] = span(y, y + down, pixels.data.m[0])
  const [left, right] = span(x, x + across, pixels.data.n[0])
  box.setv({left, right: right + 1, bottom: top, top: bottom + 1, visible: true})
  if (event.event_name == "panend") {
    box._from = null
    dragged.data = {text: [`${top}-${bottom}, ${left}-${right}`]}
  }
}
