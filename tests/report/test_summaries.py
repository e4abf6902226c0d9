import pandas as pd
import pytest
from rich.console import Console
from studies import findings, terminal

from quaranta.framework.headline import terminal_tables
from quaranta.report.page import TextTable

STUDY = """
format = 1
title = "Twins"
start = 2020-01-01
end = 2020-12-31
geography = { places = { town = 100000 } }
model = { name = "sir", coupling = "none" }
parameters = { R0 = 2 }
initial = { I = 1 }
scenarios.same = { description = "Nothing changes." }
variants.faster = { title = "A faster strain", parameters = { R0 = 3 } }
"""


@pytest.mark.parametrize("width", [50, 80, 160])
def test_the_terminal_cuts_no_word_of_a_table(width):
    cells = {f"scenario-{n}": [f"{n}15,000 ({n}03,000 to {n}39,000)"] for n in range(1, 7)}
    frame = pd.DataFrame({"Scenario": ["Hospital admissions after 1 May"], **cells})
    console = Console(width=width, color_system=None)
    with console.capture() as captured:
        for table in terminal_tables(TextTable(frame), console):
            console.print(table)
    expected = " ".join([*frame.columns, *frame.iloc[0]]).split()
    assert set(expected) <= set(captured.get().split())


def test_a_study_opens_with_its_scenarios_together_and_then_its_variants(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    terminal("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    first, second = findings(tmp_path / "out" / "report.html")
    # Final sizes, from z = 1 - exp(-R0 z): 0.797 and 0.940.
    assert "79,700 infections in the baseline; about as many in same" in first
    assert second.startswith("A faster strain: There are 94,000 infections.")
