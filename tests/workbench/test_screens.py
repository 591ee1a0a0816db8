"""The workbench in Chromium, used as a person would use it."""

import datetime as dt
import json
import re
import shlex
import signal
import subprocess
from contextlib import contextmanager

import openpyxl
import psutil
import pytest
from playwright.sync_api import expect

import epivane
from bench.browser import workbench
from epivane.cli.app import run
from epivane.output.text.blocks import interval
from manual.pages import DOCS

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)
HOSTILE = "<img src=x onerror=alert(1)>`${alert(2)}`"
CURVE = '.chart path[stroke="#d55e00"]'


class Tab:
    def __init__(self, page, address, server):
        self.page, self.address, self.server, self.keys = page, address, server, page.keyboard

    def visit(self, screen):
        self.page.goto(self.address + screen)

    def press(self, name):
        self.page.get_by_role("button", name=name).first.click()

    def sees(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible()
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def choose(self, label, option):
        (chooser := self.page.get_by_role("combobox", name=label).first).wait_for()
        chooser.press("ArrowDown")  # a click could miss, while a panel is still opening
        self.page.get_by_role("option", name=option).first.click()
        self.keys.press("Escape")

    def upload(self, name, content):
        file = {"name": name, "mimeType": "text/plain", "buffer": content}
        self.page.wait_for_function("window.did_handshake")
        self.page.locator("input[type=file]").set_input_files(file)

    def type_at_end(self, text):
        self.page.locator(".cm-content").click()
        self.keys.press("Control+End")
        self.keys.type(text)

    def tab_to(self, name):
        """Reach a control by keyboard alone."""
        label = "(x => x.closest('[role=slider]')?.ariaLabel ?? x.ariaLabel ?? x.innerText)(document.activeElement)"
        for _ in range(40):
            self.keys.press("Tab")
            if self.page.evaluate(label) == name:
                return
        pytest.fail(f"Tab never reaches {name}")


@pytest.fixture
def opened(browser, tmp_path):
    """Start the workbench on a small laptop's screen. Nothing may be logged, pop up, or be asked of another server."""

    @contextmanager
    def start():
        events = []
        with workbench(tmp_path, stderr=subprocess.PIPE) as (address, server):
            page = browser.new_page(viewport={"width": 1024, "height": 600})
            page.set_default_timeout(60_000)
            page.on("console", lambda message: message.type in ("error", "warning") and events.append(message.text))
            page.on("pageerror", lambda error: events.append(str(error)))
            page.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
            page.on("request", lambda x: x.url.startswith((address, "data:", "blob:")) or events.append(x.url))
            page.goto(address)
            yield Tab(page, address, server)
            page.close()
            children = psutil.Process(server.pid).children(recursive=True)
            server.send_signal(signal.SIGINT)
            assert "Traceback" not in server.communicate(timeout=60)[1] and server.returncode == 0
            assert all(x.status() == psutil.STATUS_ZOMBIE for x in psutil.wait_procs(children, 5)[1])
        assert events == []

    return start


def test_from_an_example_to_a_decision(opened, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with opened() as tab:
        page = tab.page
        tab.sees("Templates")
        tab.tab_to("Open the example")
        tab.keys.press("Enter")
        tab.sees("The model has no errors")
        expect(page.locator("svg.diagram:visible rect")).to_have_count(3)
        before = page.locator(CURVE).first.get_attribute("d")
        tab.tab_to("The model")
        tab.tab_to("beta")
        tab.keys.press("PageUp")
        expect(page.locator(CURVE).first).not_to_have_attribute("d", before)
        tab.tab_to("Fit the model")
        tab.keys.press("Enter")
        tab.sees("1.73")
        tab.press("Apply this, and fit again")
        expect(page.get_by_role("heading", name="school-flu/school-flu-2.nc")).to_be_visible()
        text = (tmp_path / "school-flu/school-flu.epi").read_text()
        assert "drift ~ RandomWalk" in text and text.count("infection:") == 1
        tab.choose("Compare with", "school-flu/school-flu.nc")
        tab.sees("elpd")
        expect(page.locator("img.plot")).to_be_visible()
        tab.choose(re.compile("^Fit$"), "school-flu/school-flu.nc")
        tab.sees("epivane refit school-flu/school-flu.nc")  # since the model's file has changed

        tab.press("Next: decide")
        tab.press("Add a question")
        page.get_by_label("Question 1", exact=True).fill("highest(nobody)")
        tab.press("Work out the answers")
        tab.sees("'nobody' is not in the model")
        page.get_by_label("Question 1", exact=True).fill("cumulative(infection)")
        tab.press("Add a scenario")
        page.get_by_label("Name of scenario 1").fill(HOSTILE)
        page.wait_for_timeout(200)
        tab.press("Work out the answers")
        tab.sees("Averted: new infections")
        tab.sees("Read these answers with caution")
        shown, command = page.locator("table").first.inner_text(), page.locator("pre").inner_text()
        for name, file in (("One-page brief", "brief.html"), ("Workbook", "workbook.xlsx"), ("Job file", "toml")):
            with page.expect_download() as download:
                tab.press(name)
            assert download.value.suggested_filename.endswith(file)
        page.get_by_label("Days ahead").fill("9")
        tab.sees("then press 'Work out the answers'")  # an answer never stands beside other questions

    assert run([*shlex.split(command)[1:], "--json"]) == 0
    median = interval(json.loads(capsys.readouterr().out)["answers"][0])[0]
    assert HOSTILE in shown and median in shown
    assert {"parameters", "Answers"} <= set(openpyxl.load_workbook("school-flu/school-flu-workbook.xlsx").sheetnames)
    # The job names the first fit's model, which the remedy has since changed.
    assert epivane.run()["answers"][0]["median"] == pytest.approx(float(median), abs=0.006)


def test_from_an_awkward_file_to_rt(opened, tmp_path):
    days = [dt.date(2025, 3, 1) + dt.timedelta(i) for i in range(30)]
    rows = [f"{day},{place},{round(20 * 1.08**i)}" for i, day in enumerate(days) for place in ("North", HOSTILE)]
    with opened() as tab:
        tab.visit("data")
        tab.sees("Drop in a file")
        tab.upload("script.py", b"print()")
        tab.sees("is not data, a model or a fit")
        tab.upload("noise.csv", bytes(range(256)) * 9)
        tab.sees("The file can't be read yet")
        tab.upload("../dates.csv", b"date,cases\n01/02/2025,5\n01/03/2025,7\n")
        tab.press("Use --date-format mdy")
        tab.sees("2025-01-02 to 2025-01-03")
        tab.upload("cases.csv", "\n".join(["date,place,cases", *rows]).encode())
        tab.choose("Choose one place", HOSTILE)
        tab.sees("30 rows, 2025-03-01 to 2025-03-30")
        expect(tab.page.locator(".q-chip")).to_have_text([re.compile("--where place=<img")])  # and not --date-format
        tab.page.reload()
        tab.sees("30 rows")

        tab.press("Is it growing?")
        tab.press("Nowcast late reports")
        tab.sees("Choose the column for --report-date")
        tab.press("Estimate Rt")
        tab.sees("give its mean and its standard deviation")
        tab.page.get_by_label("Generation time: mean").fill("4")
        tab.page.get_by_label("Generation time: sd").fill("2")
        tab.page.wait_for_timeout(200)
        tab.press("Estimate Rt")
        expect(tab.page.locator(".cards .value").first).to_contain_text("rowing")
        # A growth of 8% a day, with this generation time, is an Rt of 1.35.
        assert float(tab.page.locator(".cards .value").nth(1).inner_text()) == pytest.approx(1.35, abs=0.1)
        with tab.page.expect_download():
            tab.press("Save the report")

        tab.upload("late.csv", (DOCS / "samples" / "reports.csv").read_bytes())
        tab.sees("Choose a file of cases")
        tab.press("Nowcast late reports")
        tab.choose("Choose the column for --report-date", "reported")
        tab.sees("Fill it in")
        tab.page.get_by_label("Longest reporting delay").fill("4")
        tab.sees("Choose a file of cases")
        tab.press("Nowcast late reports")
        tab.sees("462 had been reported")
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        "late.csv",
        "noise.csv",
        "dates.csv",
        "cases.csv",
        "cases-rt.html",
    }


def test_edits_outlast_errors_restarts_and_changes_on_disk(opened, tmp_path):
    file = tmp_path / "sir.epi"
    with opened() as tab:
        for screen, words in (("fit", "There is no fit yet"), ("decide", "there is none yet"), ("model", "template")):
            tab.visit(screen)
            tab.sees(words)
        tab.choose("New, from a template", "sir:")
        tab.sees("Choose data, or make some up")
        tab.type_at_end("twice = 2 * bta")
        tab.sees("'bta' is not defined. Did you mean 'beta'?")
        expect(tab.page.locator(".fault-error")).to_have_text("bta")
        tab.keys.type(" * LogUn")
        expect(tab.page.get_by_role("option").first).to_contain_text("LogUniform")
        tab.sees("'LogUn' is not defined")
        tab.page.reload()
        tab.sees("'LogUn' is not defined")
        assert file.read_text().endswith("twice = 2 * bta * LogUn")

        file.write_text(theirs := file.read_text().replace("bta * LogUn", "beta\n"))
        tab.sees("the editor has followed")
        tab.sees("The model has no errors")
        file.unlink()  # which the editor can't follow, so the next edit meets a changed file
        tab.type_at_end("# mine")
        tab.sees("was also changed on disk")
        file.write_text(theirs := theirs + "# theirs\n")
        tab.press("Fit the model")
        tab.sees("has two versions")
    with opened() as tab:
        tab.visit("model")
        tab.sees("was also changed on disk")
        assert file.read_text() == theirs
        tab.press("Keep mine")
        tab.sees("sir.earlier.epi")
        assert file.read_text().endswith("# mine") and (tmp_path / "sir.earlier.epi").read_text() == theirs

        tab.press("Make up data")
        tab.sees("--caveat SIMULATED")
        tab.visit("fit")
        tab.press("Settings")
        tab.choose("Add a setting", "--warmup")
        tab.page.get_by_label("N", exact=True).fill("5000000")
        tab.press(re.compile("^Add$"))
        tab.sees("--warmup 5000000")
        tab.press("Fit the model")
        tab.sees("Fitting sir.epi: ")
        tab.page.reload()  # the pages work meanwhile
        tab.press("Cancel")
        tab.sees("The fit was cancelled")
        tab.press("Fit the model")
        tab.sees("Fitting sir.epi: ")
        max(psutil.Process(tab.server.pid).children(), key=psutil.Process.create_time).kill()
        tab.sees("stopped suddenly")
        assert not list(tmp_path.glob("*.nc"))
        tab.page.get_by_label("Remove --warmup").click()
        expect(tab.page.locator(".q-chip")).to_have_count(1)
        tab.press("Fit the model")
        tab.sees("The fit converged")
