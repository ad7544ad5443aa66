"""What browser tests ask of a page."""

MARKUP_CLIENT = "<script>alert(1)</script>"
MARKUP_FILE = "<script>alert(2)</script><img src=x onerror=alert(3)>.bin"

# The lowest ratio of WCAG 2, over the text that stands on a plain background.
_CONTRAST = """() => {
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const luminance = (...colours) => {
    for (const colour of colours) { pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1); }
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((v) => v / 255)
      .map((v) => (v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const ratios = [...document.querySelectorAll("body *")]
    .filter((e) => e.checkVisibility() && !e.matches(".label > span"))
    .filter((e) => [...e.childNodes].some((n) => n.nodeType === 3 && n.data.trim()))
    .map((element) => {
      const layers = [];
      for (let e = element; e; e = e.parentElement) {
        layers.unshift(getComputedStyle(e).backgroundColor);
      }
      const [ground, ink] = [luminance(...layers), luminance(getComputedStyle(element).color)];
      return [Math.max(ground / ink, ink / ground), element.textContent];
    });
  return ratios.sort((one, other) => one[0] - other[0])[0];
}"""
_OVERFLOWING = """() => [document.documentElement, ...document.querySelectorAll(".card, .matrix")]
  .filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.className || e.tagName)"""


def shown(page, selector):
    """Within the view that shows."""
    return page.locator(f".view:not([hidden]) {selector}")


def assert_legible(page):
    assert page.evaluate(_OVERFLOWING) == []
    ratio, text = page.evaluate(_CONTRAST)
    assert ratio >= 4.5, text


def tab_to(page, target):
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError(f"Tab does not reach {target}")
