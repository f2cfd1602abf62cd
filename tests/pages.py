"""Reading the pages: as text, and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from helpers import require

NAMES = ["<script>", "=1+1", "a_b & $c$"]


def words(page):
    return html.unescape(
        re.sub(r"<style>.*?</style>|<[^>]*>", " ", page.read_text(), flags=re.DOTALL)
    )


def pictures_in_a_browser(page, width):
    """A frame of this width loads the page, and its parent looks it over."""
    require("chromium")
    shutil.copy(page, "index.html")
    Path("frame.html").write_text(
        f'<iframe src="index.html" width="{width}" onload="const page = this.contentDocument, root '
        "= page.documentElement;"
        "document.title = JSON.stringify([[...page.images].map(image => image.naturalWidth), "
        "page.scripts.length,"
        ' root.scrollWidth - root.clientWidth])"></iframe>'
    )
    options = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    options += [
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
    ]
    options += [f"--user-data-dir={Path.cwd()}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    shown = subprocess.run(
        ["chromium", *options, "--dump-dom", Path("frame.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    widths, scripts, overflow = json.loads(re.search("<title>(.*?)</title>", shown.stdout)[1])
    assert min(widths) > 500
    assert (scripts, overflow) == (0, 0)
    markup = page.read_text()
    assert "default-src 'none'" in markup
    assert all(
        source.startswith("data:")
        for source in re.findall(r'(?:src|link[^>]*href)="([^"]*)', markup)
    )
    return widths
