"""The window on a second computer."""

from clampkit.core import Session
from support.desktop import click, ended, start, until
from support.two_computers import served


def test_the_window_runs_plots_and_stops_across_a_link_that_breaks(open_window):
    with Session("bullfrog") as rig, served(rig) as cable:
        window = open_window(experiment="demo", attach="rig")
        panel = until(window.workspace.panels)[0]
        panel.draft.set({("settings", "duration"): "10 min"})
        start(panel, 1000)
        shown = until(lambda: next(iter(window.link.feed.runs.values()), None))
        cable.be("cut")
        until(lambda: "rig computer" in window.bar.trouble.text())
        taken = rig.runs()[1].progress().samples
        cable.be("whole")
        until(lambda: shown.latest_ms > taken / 20 and not window.bar.trouble.text())
        assert len(shown._stretches) == 1
        window.new_file()
        assert "on the rig computer" in window.bar.message.text()
        click(window.bar.stop)
        assert ended(panel).status == "aborted"
        until(lambda: "Run 1 aborted" in window.log.text.toPlainText())
        window.release()
