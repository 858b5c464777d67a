"""Headless Chromium, which reaches nothing but the loopback address."""

import contextlib
import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from harness import wait_until

DESKTOP, PHONE = 1280, 390


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get("about:blank")
        self.console()  # the last page may have outlived its server
        self.resize(DESKTOP)
        self.driver.get(url)

    def resize(self, width, height=900):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": width == PHONE})

    def prefer(self, scheme):
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia",
                                    {"features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def evaluate(self, expression, *arguments):
        return self.driver.execute_script("return " + expression, *arguments)

    def text(self, selector):
        """What is to be seen there, with plain spaces."""
        return self.evaluate("[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())"
                             ".map((e) => e.innerText).join('\\n')", selector).replace("\xa0", " ")

    def await_text(self, selector, part):
        wait_until(lambda: part in self.text(selector), f"{part!r} in {selector}")

    def console(self):
        """The warnings and errors since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] in ("WARNING", "SEVERE")]

    def require_tidy(self, name):
        """It fits both widths, and the console is empty. With $SCREENSHOTS, it saves pictures there."""
        for width, scheme in ((PHONE, "dark"), (DESKTOP, "light")):
            self.resize(width)
            self.prefer(scheme)
            wait_until(lambda: self.evaluate("document.documentElement.scrollWidth") <= width,
                       "a fitting page", 5)
            if "SCREENSHOTS" in os.environ:
                self.resize(width, self.evaluate("document.documentElement.scrollHeight"))
                self.driver.execute_async_script("setTimeout(arguments[0], 300)")
                self.driver.save_screenshot(str(Path(os.environ["SCREENSHOTS"], f"{name}-{width}.png")))
        assert not (messages := self.console()), messages


@contextlib.contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
                 "disable-component-update", "disable-sync", "no-proxy-server", "hide-scrollbars",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 *(["no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument("--" + flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield Page(driver)
