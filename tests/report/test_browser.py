"""The report in a real browser."""

import html
import json
import os
import re
import subprocess

import pytest

from tests.report.test_report import reported
from tests.support import installed

# A headless window cannot be as narrow as a phone, but a frame can.
FRAMES = """<body><script>
const found = {};
function measure(frame) {
  const page = frame.contentDocument, box = selector => page.querySelector(selector).getBoundingClientRect();
  const width = () => page.documentElement.scrollWidth - page.documentElement.clientWidth;
  const result = {folded: width(), lead: box(".lead img").width,
    tablesShown: [...page.querySelectorAll("table")]
      .filter(table => table.checkVisibility() && !table.closest(".headline")).length,
    order: [box(".finding").top, box(".lead img").top, box("h3").top],
    broken: [...page.images].filter(image => !image.naturalWidth).length};
  page.querySelectorAll("details").forEach(details => details.open = true);
  found[frame.width] = {...result, unfolded: width()};
  document.querySelector("pre").textContent = JSON.stringify(found);
}
</script><pre></pre>
<iframe width="1280" height="800" src="out/report.html" onload="measure(this)"></iframe>
<iframe width="360" height="800" src="out/report.html" onload="measure(this)"></iframe>"""


@pytest.mark.system
def test_the_finding_comes_first_and_nothing_overflows(tmp_path):
    chromium = installed("chromium")
    solvers = [{"name": "fms", "label": "a_label_with_no_space_" * 4}]
    page, _ = reported(tmp_path, instances={"k": 3, "n": [40, 80], "alpha": 3, "count": 3}, solvers=solvers)
    assert "(1 row)" in page and not re.search(r"\b1 (rows|runs|jobs)", page)
    (tmp_path / "frames.html").write_text(FRAMES)
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    options = ["--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files", *offline]
    options += [f"--user-data-dir={tmp_path / 'profile'}"]
    if os.geteuid() == 0:
        options.append("--no-sandbox")
    dump = [chromium, *options, "--dump-dom", (tmp_path / "frames.html").as_uri()]
    shown = subprocess.run(dump, capture_output=True, text=True, timeout=120).stdout
    found = json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", shown)[1]))
    assert set(found) == {"1280", "360"}
    for measured in found.values():
        assert [measured[name] for name in ("folded", "unfolded", "tablesShown", "broken")] == [0] * 4
        assert (
            measured["order"] == sorted(measured["order"])
            and measured["order"][0] < 800
            and measured["lead"] > 300
        )
