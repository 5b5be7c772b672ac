"""Reading the built site in Chromium, from its files and with no network."""

# What a reader would see to be wrong on a page, once its folded parts are open.
_FAULTS = r"""() => {
    document.querySelectorAll("article details").forEach(each => each.open = true)
    const faults = [], start = each => each.textContent.trim().slice(0, 60)
    const wider = document.documentElement.scrollWidth - document.documentElement.clientWidth
    if (wider > 0) faults.push(`the page is ${wider} px wider than the window`)
    const article = document.querySelector("article")
    const scrolls = each => each != article
        && (getComputedStyle(each).overflowX != "visible" || scrolls(each.parentElement))
    for (const each of article?.querySelectorAll("*") ?? [])
        if (each.getBoundingClientRect().right > innerWidth + 1 && !scrolls(each.parentElement))
            faults.push(`<${each.localName}> leaves the window: ${start(each)}`)
    for (const each of document.querySelectorAll(".math"))
        if (!each.querySelector("svg") || each.querySelector("[data-mjx-error], [fill=red]"))
            faults.push(`mathematics is not typeset: ${start(each)}`)
    const prose = article?.cloneNode(true)
    prose?.querySelectorAll("pre, code, .math, script, style").forEach(each => each.remove())
    for (const found of prose?.textContent.match(/\$.{0,40}|\\[a-z]{2,}.{0,40}/g) ?? [])
        faults.push(`TeX shows as text: ${found}`)
    for (const each of document.images)
        if (!each.naturalWidth) faults.push(`a picture is missing: ${each.src}`)
    return faults.slice(0, 10)
}"""
_TYPESET = """() => !document.querySelector(".math") || MathJax.startup?.promise
    || new Promise(done => MathJax.Hub.Queue(done))"""


class Reader:
    """`faults` collects errors of scripts, and requests that fail or that leave the site's folder."""

    def __init__(self, browser, site):
        self.site, self.faults = site, []
        browser.set_offline(True)
        self.page = page = browser.new_page()
        page.set_default_timeout(120_000)
        own = (f"{site.as_uri()}/", "data:")
        page.on("request", lambda sent: sent.url.startswith(own) or self.faults.append(f"it asks for {sent.url}"))
        page.on("requestfailed", lambda sent: self.faults.append(f"it cannot load {sent.url}"))
        page.on("pageerror", lambda error: self.faults.append(str(error)))

    def open(self, name):
        self.faults.clear()
        self.page.goto((self.site / name).as_uri())
        self.page.evaluate(_TYPESET)

    def faults_at(self, width):
        self.page.set_viewport_size({"width": width, "height": 900})
        return self.page.evaluate(_FAULTS) + self.faults

    def search(self, words):
        """The addresses that a search for `words` finds, best first, relative to the site's folder."""
        self.page.set_viewport_size({"width": 1440, "height": 900})
        self.open("index.html")
        self.page.get_by_placeholder("Search").fill(words)
        self.page.keyboard.press("Enter")
        self.page.get_by_text("Search finished").or_(self.page.get_by_text("did not match")).wait_for()
        found = self.page.locator("ul.search > li > a").evaluate_all("all => all.map(each => each.href)")
        return [address.removeprefix(f"{self.site.as_uri()}/") for address in found]
