export function render({model}) {
  model.on("msg:custom", ({filename, data, text}) => {
    if (text != null) {
      // Browsers allow this only on HTTPS and localhost, so the page shows the text as well.
      navigator.clipboard?.writeText(text).catch(() => {})
      return
    }
    const binary = atob(data)
    const bytes = new Uint8Array(binary.length)
    for (let i = 0; i < bytes.length; i++) { bytes[i] = binary.charCodeAt(i) }
    const link = document.createElement("a")
    link.href = URL.createObjectURL(new Blob([bytes], {type: "application/octet-stream"}))
    link.download = filename
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 60000)
  })
  return document.createElement("span")
}
