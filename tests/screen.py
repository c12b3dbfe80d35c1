"""Read and drive a page of the dashboard as its user would."""

import json
import re

import numpy as np
from playwright.sync_api import expect

# From what is drawn, not from the document's models: BokehJS keeps a plot that has been replaced
# among those until nothing has changed for 30 seconds.
_PLOT = """title => [...Bokeh.index.all_views()].find(({model, parent, el}) =>
    model.name == "image" && el.checkVisibility()
    && parent.model.children[0].text.replace(/<[^>]*>/g, "") == title)"""
_ROUND_TRIP = """() => new Promise((done) => {
    const {model_proxy: shell} = [...Bokeh.index.all_views()].find((v) => v.model.data?.entries)
    shell.on("msg:custom", done)
    shell.send_msg({beat: true})
})"""


class Screen:
    """A page that shows a view, read and driven as its user would."""

    def __init__(self, page):
        self.page = page

    def settle(self, text=None):
        """Wait until the result is final and the page, which then shows `text`, takes clicks."""
        if text:
            expect(
                self.page.get_by_text(text, exact=True).filter(visible=True).first
            ).to_be_visible()
        self.page.locator("[data-state=done]:visible").first.wait_for(timeout=300_000)
        expect(self.page.locator("#loader")).to_be_hidden()
        return self

    def catch_up(self):
        """Wait until the page has all that the server has sent so far."""
        self.page.evaluate(_ROUND_TRIP)
        return self

    @property
    def status(self):
        return self.page.locator(".status:visible")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def unfold(self, title):
        fold = self.page.get_by_role("button", name=title, exact=True)
        if fold.get_attribute("aria-expanded") != "true":
            fold.click()

    def box(self, label):
        return self.page.get_by_role("textbox", name=re.compile(f"^{label}")).first

    def type(self, label, value):
        self.box(label).fill(str(value))
        self.box(label).press("Enter")

    def upload(self, label, name, content):
        file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
        self.page.locator(f"input[aria-label='{label}']:visible").set_input_files(file)

    def choose(self, shown, entry):
        """Pick `entry` in the menu that shows the text `shown`."""
        self.page.get_by_role("combobox").filter(has_text=shown).click()
        self.page.get_by_role("menuitem", name=entry, exact=True).click()
        expect(self.page.locator(".MuiBackdrop-root:visible")).to_have_count(0)

    def open_experiment(self, view, **settings):
        """Go to a view with these settings, which is quicker than loading a link."""
        record = {"format": "photon-mux experiment", "version": 1, "view": view}
        content = json.dumps(record | {"settings": settings}).encode()
        self.upload("Open experiment", "experiment.json", content)
        expect(self.page.locator(f"[data-view={view}]")).to_be_visible()

    def download(self, menu, entry):
        self.press(menu)
        with self.page.expect_download() as started:
            self.page.get_by_role("menuitem", name=entry, exact=True).click()
        return started.value

    def of_plot(self, title, expression):
        """Evaluate JavaScript on the `plot` under the heading `title`, or on its `view`."""
        code = f"title => {{const view = ({_PLOT})(title), plot = view?.model; "
        code += f"return view && JSON.stringify([{expression}])}}"
        return json.loads(self.page.wait_for_function(code, arg=title).json_value())[0]

    def image(self, title, layer=0):
        """The array that the browser draws; layer 1 is its block means, if it has them."""
        image = f"plot.renderers[{layer}].data_source.data.image[0]"
        found = self.of_plot(title, f"{image} && [{image}.shape, Array.from({image})]")
        return None if found is None else np.array(found[1], float).reshape(found[0])

    def frame(self, title):
        """Where the image is on the screen: left, top, width, height."""
        box = self.of_plot(title, "view.canvas_view.el.getBoundingClientRect()")
        return box["left"], box["top"], box["width"], box["height"]
