export function render({model}) {
  model.on("msg:custom", async ({filename, data, query}) => {
    if (query != null) {
      const link = location.origin + location.pathname + query
      // Only HTTPS and localhost pages have a clipboard, so the page shows the link as well.
      const copied = await navigator.clipboard?.writeText(link).then(() => true, () => false)
      model.send_msg({link, copied: copied ?? false})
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
