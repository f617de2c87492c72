"""`poolwise serve` as a process, and its page in real Chromium."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

NAMES = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 375, "height": 700}
PATIENCE = 400_000
"""In milliseconds: enough to compile a plan on a busy machine."""


@contextlib.contextmanager
def served(folder, **env):
    """The process and its address. It is stopped as a user would, with Ctrl-C."""
    command = [sys.executable, "-m", "poolwise", "serve", "--port", "0", "--no-browser"]
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | env, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(30)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


class View:
    """One view, by what a user sees in it."""

    def __init__(self, page, link):
        page.get_by_role("link", name=link).click()
        self.page, self.node = page, page.get_by_role("region", name=link)

    def __call__(self, selector):
        return self.node.locator(selector)

    def field(self, label):
        return self(":scope > form").get_by_label(label, exact=True)

    def slider(self, label):
        return self.node.get_by_role("slider", name=label, exact=True)

    def error(self, label):
        return self(f'[id="{self.field(label).get_attribute("id")}-error"]')

    def open(self, title):
        self("summary").filter(has_text=title).first.click()

    def press(self, name):
        self.node.get_by_role("button", name=name, exact=True).click()

    def settled(self, part=".output"):
        expect(self(part)).to_have_attribute("aria-busy", "false", timeout=PATIENCE)

    def attach(self, path):
        """Give the form's second file."""
        self("[data-name=companion] input").set_input_files(path)
        self.page.wait_for_timeout(300)  # nothing shows that it has been read

    def choose(self, path):
        self("[data-name=file] input").set_input_files(path)
        self(".error:not(:empty), .preview table, .asking").first.wait_for(timeout=PATIENCE)
        self.settled()

    def unfold(self, title):
        if self("details:not([open]) > summary").filter(has_text=title).count():
            self.open(title)

    def download(self, name):
        self.unfold("Downloads")
        with self.page.expect_download() as started:
            self.press(f"Download {name}")
        return started.value.path().read_text(encoding="utf-8")
