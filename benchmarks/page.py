"""From sending a reading until a browser has drawn it, in a fleet of 1,000 sites."""

import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import sync_playwright

from tests.support.page_service import MARKUP, TOKEN, Plant
from tests.support.processes import Services
from tests.support.programs import find

from .common import report


def main():
    delays_s, random = [], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, Services() as services, sync_playwright() as playwright:
        plant = Plant(Path(folder), services)
        page = playwright.chromium.launch(executable_path=find("chromium"), args=["--disable-quic"]).new_page()
        page.goto(f"{plant.service.url}/#{urlencode({'site': MARKUP, 'token': TOKEN})}")
        for ghi in range(600, 641):
            time.sleep(random.uniform(0.7, 1.2))
            began_s = time.perf_counter()
            plant.send(ghi)
            page.wait_for_function(f"() => document.getElementById('ghi-chart').data?.[1].y.includes({ghi})")
            delays_s.append(time.perf_counter() - began_s)
    # The first also loads the chart library.
    print(f"Median: {np.median(delays_s[1:]):.2f} s")
    return [report("Slowest of 40", max(delays_s[1:]), at_most=1, unit=" s")]
