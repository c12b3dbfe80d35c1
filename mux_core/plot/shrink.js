// Lay block means over an image that has more pixels than its place on the screen. The canvas
// would otherwise skip pixels, which loses stars and flickers in a zoom.
export default ({plot, source, means, pitch}) => {
  const image = source.data.image[0]
  let width
  try { width = plot.inner_width * window.devicePixelRatio } catch { return }  // not yet laid out
  if (image == null || !(width > 0)) { return }
  const k = Math.ceil(Math.abs(plot.x_range.end - plot.x_range.start) / pitch / width)
  if (means._of === image && means._k === k) { return }
  means._of = image
  means._k = k
  if (!(k > 1) || image.length == 1) {
    if (means.data.image.length) { means.clear() }
    return
  }
  const [m, n] = image.shape
  const [h, w] = [Math.ceil(m / k), Math.ceil(n / k)]
  const sums = new image.constructor(h * w, [h, w])
  const counts = new Uint32Array(h * w)
  for (let i = 0; i < m; i++) {
    const first = Math.floor(i / k) * w
    for (let j = 0; j < n; j++) {
      const value = image[i * n + j]
      if (value === value) {
        const block = first + ((j / k) | 0)
        sums[block] += value
        counts[block]++
      }
    }
  }
  for (let block = 0; block < h * w; block++) { sums[block] /= counts[block] }
  means.data = {...source.data, image: [sums]}
}
