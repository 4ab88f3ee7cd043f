"""Headless Chromium on a local file."""

import os
import shutil
import subprocess
import tempfile

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_OFFLINE = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


def chromium(page, *options):
    """What Chromium prints, and what it logs."""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # it does not start as root with its sandbox
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *_OFFLINE, *["--no-sandbox"] * as_root, f"--user-data-dir={profile}", *options]
        done = subprocess.run([*command, page.as_uri()], capture_output=True, encoding="utf-8", timeout=240, check=True)
    return done.stdout, done.stderr
